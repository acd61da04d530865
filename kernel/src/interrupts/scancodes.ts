/** Decodes scancode set 1 for a US keyboard. A key sends its code going down, plus 0x80 going up. */

/** By scancode. A key that types nothing has a zero. */
const PLAIN = "\0\x1b1234567890-=\b\tqwertyuiop[]\n\0asdfghjkl;'`\0\\zxcvbnm,./\0*\0 ";
const SHIFTED = '\0\x1b!@#$%^&*()_+\b\tQWERTYUIOP{}\n\0ASDFGHJKL:"~\0|ZXCVBNM<>?\0*\0 ';
const KEYPAD = "789-456+1230.";

enum Key {
  Enter = 0x1c,
  Control = 0x1d,
  LeftShift = 0x2a,
  Slash = 0x35,
  RightShift = 0x36,
  Alt = 0x38,
  CapsLock = 0x3a,
  Keypad7 = 0x47,
}

const RELEASED = 0x80;
/** Comes before the keys that later keyboards added, such as the arrows and the right Control. */
const EXTENDED = 0xe0;

/** Follows the modifiers, and turns the other keys into characters. */
export class ScancodeDecoder {
  /** The modifiers that are down: bit 0 for the left key, bit 1 for the right. */
  #shift = 0;
  #control = 0;
  #alt = 0;
  #capsLock = false;
  #extended = false;

  /** The code of the character that this byte types, if it types one. */
  decode(byte: number): number | null {
    const extended = this.#extended;
    this.#extended = byte === EXTENDED;
    if (this.#extended) return null;
    const key = byte & ~RELEASED;
    const isDown = byte === key;
    const side = extended || key === Key.RightShift ? 0b10 : 0b01;
    const update = (held: number) => isDown ? held | side : held & ~side;
    if (key === Key.Control) this.#control = update(this.#control);
    else if (key === Key.Alt) this.#alt = update(this.#alt);
    else if (extended) {
      return isDown && (key === Key.Enter || key === Key.Slash) ? PLAIN.charCodeAt(key) : null;
    } else if (key === Key.LeftShift || key === Key.RightShift) this.#shift = update(this.#shift);
    else if (key === Key.CapsLock && isDown) this.#capsLock = !this.#capsLock;
    else if (isDown && this.#alt === 0) return this.#character(key);
    return null;
  }

  #character(key: number): number | null {
    if (key >= PLAIN.length) return KEYPAD.codePointAt(key - Key.Keypad7) ?? null;
    const isLetter = PLAIN[key] >= "a" && PLAIN[key] <= "z";
    if (this.#control !== 0) return isLetter ? PLAIN.charCodeAt(key) & 0x1f : null;
    const isShifted = this.#shift !== 0 !== (isLetter && this.#capsLock);
    return (isShifted ? SHIFTED : PLAIN).charCodeAt(key) || null;
  }
}
