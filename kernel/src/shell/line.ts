/** Reads a line with echo and backspace, and takes it apart. */

import { readInput } from "../console/input.ts";
import { print } from "../console/print.ts";

/** With the prompt, a line fits one row of the screen. */
const LONGEST = 76;
const CONTROL_C = 0x03;
const BACKSPACE = 0x08;
const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;
const ESCAPE = 0x1b;
const SPACE = 0x20;
const DELETE = 0x7f;

/** One line of input. It reuses its buffer, so a shell can run for ever without leaking memory. */
export class Line {
  readonly #codes = new Uint8Array(LONGEST);
  #length = 0;
  #previous = 0;
  #inSequence = false;

  /** Waits for a whole line. */
  read(): void {
    this.#length = 0;
    for (;;) {
      const previous = this.#previous;
      const code = this.#previous = readInput();
      // A terminal sends `ESC [`, digits and a letter for keys such as the arrows.
      if (this.#inSequence || (previous === ESCAPE && code === "[".charCodeAt(0))) {
        this.#inSequence = previous === ESCAPE || (code >= SPACE && code < "@".charCodeAt(0));
      } else if (code === CONTROL_C) {
        this.#length = 0;
        return print("^C\n");
      } else if (code === CARRIAGE_RETURN || (code === LINE_FEED && previous !== CARRIAGE_RETURN)) {
        return print("\n");
      } else this.#edit(code);
    }
  }

  /** Whether word number `index` is `text`. A missing word is empty. */
  wordIs(index: number, text: string): boolean {
    const start = this.#startOf(index);
    if (this.#endOf(start) - start !== text.length) return false;
    for (let at = 0; at < text.length; at++) {
      if (this.#codes[start + at] !== text.charCodeAt(at)) return false;
    }
    return true;
  }

  /** Word number `index` as a hexadecimal number, with or without `0x` and underscores. */
  hexWord(index: number): bigint | null {
    const start = this.#startOf(index);
    let value: bigint | null = null;
    for (let at = start; at < this.#endOf(start); at++) {
      const character = String.fromCharCode(this.#codes[at]);
      const digit = Math.max(
        "0123456789abcdef".indexOf(character),
        "0123456789ABCDEF".indexOf(character),
      );
      if (at === start + 1 && value === 0n && "xX".includes(character)) value = null;
      else if (digit >= 0 && (value ?? 0n) >> 60n === 0n) {
        value = (value ?? 0n) << 4n | BigInt(digit);
      } else if (character !== "_") return null;
    }
    return value;
  }

  #edit(code: number): void {
    if ((code === BACKSPACE || code === DELETE) && this.#length > 0) {
      this.#length--;
      print("\b \b");
    } else if (code >= SPACE && code < DELETE && this.#length < LONGEST) {
      this.#codes[this.#length++] = code;
      print(String.fromCharCode(code));
    }
  }

  #startOf(index: number): number {
    let at = index === 0 ? 0 : this.#endOf(this.#startOf(index - 1));
    while (at < this.#length && this.#codes[at] === SPACE) at++;
    return at;
  }

  #endOf(start: number): number {
    let at = start;
    while (at < this.#length && this.#codes[at] !== SPACE) at++;
    return at;
  }
}
