/** The BIOS's cursor and its teletype output. */

import { CRTC } from "../../devices/vga/registers.ts";
import { CURSORS } from "../bios/data_area.ts";
import type { Platform } from "../bios/platform.ts";
import { sendToConsole } from "../bios/serial.ts";
import { type Area, Surface } from "./surface.ts";
import { VGA } from "./vga_modes.ts";

const [BELL, BACKSPACE, LINE_FEED, RETURN] = [0x07, 0x08, 0x0a, 0x0d];

/** A cell of the screen. */
export interface Position {
  column: number;
  row: number;
}

/** One of the eight display pages, by default the one that shows. */
export class TextScreen {
  readonly surface: Surface;
  readonly #platform: Platform;
  readonly #page: number;

  constructor(platform: Platform, page: number = platform.bda.activePage) {
    this.#platform = platform;
    this.#page = page & 7;
    this.surface = new Surface(platform, this.#page);
  }

  get cursor(): Position {
    const [column, row] = this.#platform.memory.read(CURSORS + 2 * this.#page, 2);
    return { column, row };
  }

  set cursor({ column, row }: Position) {
    const { bda, memory } = this.#platform;
    memory.write(CURSORS + 2 * this.#page, Uint8Array.of(column, row));
    if (this.#page !== bda.activePage) return;
    const location = (bda.pageStart >> 1) + row * bda.columns + column;
    this.#platform.writeIndexed(VGA.CRTC, CRTC.CURSOR, location >> 8, location);
  }

  /** Makes this the page that shows. */
  show(): void {
    const { bda } = this.#platform;
    bda.activePage = this.#page;
    bda.pageStart = this.#page * bda.pageSize;
    const start = bda.pageStart >> Number(this.surface.layout === "text");
    this.#platform.writeIndexed(VGA.CRTC, CRTC.START, start >> 8, start);
    this.cursor = { ...this.cursor };
  }

  /** Moves the cursor for the guest. */
  moveCursor(to: Position): void {
    const { column, row } = this.cursor;
    // Programs that print in colour write a cell and then step over it.
    if (to.row === row && to.column === column + 1) {
      sendToConsole(this.#platform, this.surface.readCell(column, row) & 0xff || 0x20);
    }
    this.cursor = to;
  }

  /** Writes a character `count` times from the cursor on, which stays where it is. */
  repeat(character: number, count: number, attribute?: number): void {
    const { columns, lastRow } = this.#platform.bda;
    const { column, row } = this.cursor;
    const first = row * columns + column;
    for (let at = first; at < Math.min(first + count, columns * (lastRow + 1)); at++) {
      this.surface.writeCell(at % columns, Math.floor(at / columns), character, attribute);
    }
  }

  /** Scrolls the part of the area that lies on the screen. */
  scroll({ top, left, bottom, right }: Area, lines: number, attribute: number): void {
    const { columns, lastRow } = this.#platform.bda;
    [bottom, right] = [Math.min(bottom, lastRow), Math.min(right, columns - 1)];
    this.surface.scroll({ top, left, bottom, right }, lines, attribute);
  }

  /** Prints a character or obeys a control code, wrapping and scrolling as needed. */
  teletype(character: number, attribute?: number): void {
    const { columns, lastRow } = this.#platform.bda;
    let { column, row } = this.cursor;
    sendToConsole(this.#platform, character);
    if (character === BACKSPACE) column = Math.max(0, column - 1);
    else if (character === RETURN) column = 0;
    else if (character === LINE_FEED) row++;
    else if (character !== BELL) this.surface.writeCell(column++, row, character, attribute);
    if (column >= columns) [column, row] = [0, row + 1];
    if (row > lastRow) {
      row = lastRow;
      const blank = this.surface.layout === "text" ? 0x07 : 0;
      this.scroll({ top: 0, left: 0, bottom: 0xff, right: 0xff }, 1, blank);
    }
    this.cursor = { column, row };
  }

  /** Prints a message of the BIOS's own. */
  print(text: string): void {
    for (const character of text) this.teletype(character.charCodeAt(0));
  }
}
