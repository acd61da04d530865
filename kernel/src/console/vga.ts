/**
 * VGA text mode. The screen is memory at 0xb8000: 25 rows of 80 cells, each a glyph in its low byte
 * and two colours in its high byte.
 */

import { arrayAt } from "../../runtime/mod.ts";
import { inb, outb } from "../cpu/ports.ts";
import { Lazy } from "../sync/lazy.ts";
import { Spinlock } from "../sync/spinlock.ts";
import { toCodePage437 } from "./code_page_437.ts";
import { Pen } from "./colors.ts";

/** Its physical address, which the kernel maps to itself. */
export const VGA_BUFFER = 0xb8000n;
/** In columns. */
export const WIDTH = 80;
/** In rows. */
export const HEIGHT = 25;

const CRTC_INDEX = 0x3d4;
const CRTC_DATA = 0x3d5;
const CURSOR_HIGH = 0x0e;
const CURSOR_LOW = 0x0f;
const INPUT_STATUS = 0x3da;
const ATTRIBUTE_CONTROLLER = 0x3c0;
/** The mode control register, with the bit that keeps the display on. */
const MODE_CONTROL = 0x10 | 0x20;
const LINE_GRAPHICS_WITHOUT_BLINK = 0x04;

const BACKSPACE = 0x08;
const TAB = 0x09;
const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;
const ESCAPE = 0x1b;
const SPACE = 0x20;

enum Sequence {
  None,
  AfterEscape,
  InParameters,
}

/** Writes text like a terminal. */
export class Writer {
  readonly pen: Pen = new Pen();
  row = 0;
  column = 0;
  readonly #cells = arrayAt(Uint16Array, VGA_BUFFER, WIDTH * HEIGHT);
  #sequence = Sequence.None;
  #parameter = 0;

  constructor() {
    // Makes the top bit of a cell mean a bright background. The read resets the port to its index.
    inb(INPUT_STATUS);
    outb(ATTRIBUTE_CONTROLLER, MODE_CONTROL);
    outb(ATTRIBUTE_CONTROLLER, LINE_GRAPHICS_WITHOUT_BLINK);
    this.clear();
  }

  write(text: string): void {
    for (const character of text) {
      if (this.#sequence === Sequence.None) this.#put(character.codePointAt(0)!);
      else this.#continueSequence(character);
    }
    this.#moveCursor();
  }

  clear(): void {
    this.#cells.fill(this.#cell(SPACE));
    this.row = this.column = 0;
  }

  /** The glyph and colours at a place. */
  cellAt(row: number, column: number): number {
    return this.#cells[row * WIDTH + column];
  }

  #cell(glyph: number): number {
    return this.pen.attribute << 8 | glyph;
  }

  #put(codePoint: number): void {
    switch (codePoint) {
      case LINE_FEED:
        return this.#newLine();
      case CARRIAGE_RETURN:
        this.column = 0;
        return;
      case BACKSPACE:
        this.column = Math.max(0, this.column - 1);
        return;
      case TAB:
        do this.#put(SPACE); while (this.column % 8 !== 0);
        return;
      case ESCAPE:
        this.#sequence = Sequence.AfterEscape;
        return;
    }
    if (this.column === WIDTH) this.#newLine();
    this.#cells[this.row * WIDTH + this.column++] = this.#cell(toCodePage437(codePoint));
  }

  #newLine(): void {
    this.column = 0;
    if (this.row < HEIGHT - 1) this.row++;
    else this.#cells.copyWithin(0, WIDTH).fill(this.#cell(SPACE), -WIDTH);
  }

  /** `ESC [`, then numbers between semicolons, then a letter: `m` for colours, `J` to clear. */
  #continueSequence(character: string): void {
    const digit = "0123456789".indexOf(character);
    if (this.#sequence === Sequence.AfterEscape) {
      this.#sequence = character === "[" ? Sequence.InParameters : Sequence.None;
    } else if (digit >= 0) this.#parameter = Math.min(this.#parameter * 10 + digit, 999);
    else {
      if (character === ";" || character === "m") this.pen.select(this.#parameter);
      if (character === "J" && this.#parameter === 2) this.clear();
      if (character >= "@") this.#sequence = Sequence.None;
      this.#parameter = 0;
    }
  }

  #moveCursor(): void {
    const position = this.row * WIDTH + Math.min(this.column, WIDTH - 1);
    outb(CRTC_INDEX, CURSOR_HIGH);
    outb(CRTC_DATA, position >> 8);
    outb(CRTC_INDEX, CURSOR_LOW);
    outb(CRTC_DATA, position);
  }
}

/** The one writer. Its first use clears the screen. */
export const screen: Lazy<Spinlock<Writer>> = new Lazy(() => new Spinlock(new Writer()));
