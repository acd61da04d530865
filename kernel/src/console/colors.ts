/** The 16 colours of text mode, and the ANSI escape sequences that choose them. */

/** Bit 3 makes a colour bright. */
export enum Color {
  Black,
  Blue,
  Green,
  Cyan,
  Red,
  Magenta,
  Brown,
  LightGray,
  DarkGray,
  LightBlue,
  LightGreen,
  LightCyan,
  LightRed,
  Pink,
  Yellow,
  White,
}

const BRIGHT = 8;

/** ANSI counts red, green, blue from the lowest bit, and VGA blue, green, red. */
function fromAnsi(number: number): Color {
  return (number & 1) << 2 | number & 2 | number >> 2;
}

/** The colours in which text is written. */
export class Pen {
  foreground = Color.LightGray;
  background = Color.Black;
  bold = false;

  /** The upper byte of a screen cell. */
  get attribute(): number {
    return this.background << 4 | this.foreground | (this.bold ? BRIGHT : 0);
  }

  /** Obeys one parameter of `ESC [ … m`. Text mode has nothing to show for the others. */
  select(code: number): void {
    if (code === 0 || code === 39) this.foreground = Color.LightGray;
    if (code === 0 || code === 49) this.background = Color.Black;
    if (code === 0 || code === 1 || code === 22) this.bold = code === 1;
    if (code >= 30 && code <= 37) this.foreground = fromAnsi(code - 30);
    if (code >= 40 && code <= 47) this.background = fromAnsi(code - 40);
    if (code >= 90 && code <= 97) this.foreground = fromAnsi(code - 90) | BRIGHT;
    if (code >= 100 && code <= 107) this.background = fromAnsi(code - 100) | BRIGHT;
  }
}
