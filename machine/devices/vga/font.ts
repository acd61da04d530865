/** Longmode's 8x16 font for code page 437: drawn glyphs, accented letters, lines and blocks. */

import { CP437 } from "./code_page.ts";
import { GLYPHS } from "./glyphs.ts";

export const FONT_HEIGHT = 16;

/** Combining marks in the format of `GLYPHS`, placed for a small letter. */
const ACCENTS: Readonly<Record<string, string>> = {
  "\u0300": "23018",
  "\u0301": "20c18",
  "\u0302": "2386c",
  "\u0303": "276dc",
  "\u0308": "26c6c",
  "\u030a": "1382838",
  "\u0327": "c1870",
};
const INVERSES: Readonly<Record<string, string>> = { "◘": "•", "◙": "○" };

/** The arms of characters B3h to DAh: up, down, left and right, as 0, 1 or 2 lines. */
const FIRST_BOX = 0xb3;
const BOXES = "1100 1110 1120 2210 0210 0120 2220 2200 0220 2020 2010 1020 0110 1001 1011 0111 " +
  "1101 0011 1111 1102 2201 2002 0202 2022 0222 2202 0022 2222 1022 2011 0122 0211 2001 1002 " +
  "0102 0201 2211 1122 1010 0101";

const BLOCKS: Readonly<Record<string, (row: number) => number>> = {
  "░": (row) => row & 1 ? 0x22 : 0x88,
  "▒": (row) => row & 1 ? 0x55 : 0xaa,
  "▓": (row) => row & 1 ? 0xdd : 0x77,
  "█": () => 0xff,
  "▄": (row) => row < 8 ? 0 : 0xff,
  "▀": (row) => row < 8 ? 0xff : 0,
  "▌": () => 0xf0,
  "▐": () => 0x0f,
};

function draw(rows: Uint8Array, shape: string, raise = 0): void {
  const top = Math.max(0, parseInt(shape[0], 16) - raise);
  for (let i = 1; i < shape.length; i += 2) {
    rows[top + (i >> 1)] |= parseInt(shape.slice(i, i + 2), 16);
  }
}

/** A double line is a thick stroke with its middle cleared, which makes the corners come out right. */
function drawBox(rows: Uint8Array, arms: string): void {
  const [up, down, left, right] = [...arms].map(Number);
  const paint = (first: number, last: number, bits: number, on = true) => {
    for (let row = first; row <= last; row++) rows[row] = on ? rows[row] | bits : rows[row] & ~bits;
  };
  const [wide, tall] = [up === 2 || down === 2, left === 2 || right === 2];
  const [top, bottom] = tall ? [6, 8] : [7, 7];
  const [leftBits, rightBits] = wide ? [0xfe, 0x3f] : [0xf8, 0x1f];
  if (up) paint(0, bottom, wide ? 0x3e : 0x18);
  if (down) paint(top, 15, wide ? 0x3e : 0x18);
  if (left) paint(top, bottom, leftBits);
  if (right) paint(top, bottom, rightBits);
  if (up === 2) paint(0, tall || down ? 7 : 6, 0x08, false);
  if (down === 2) paint(tall ? 7 : 8, 15, 0x08, false);
  if (left === 2) paint(7, 7, wide || !(up && down) && right ? 0xf8 : 0xe0, false);
  if (right === 2) paint(7, 7, wide ? 0x0f : 0x07, false);
  if (wide && !tall && left && right) paint(7, 7, 0xff);
}

function drawAccented(rows: Uint8Array, character: string, shapes: Map<string, string>): void {
  const [letter, mark] = character.normalize("NFD");
  const shape = shapes.get(letter === "i" ? "ı" : letter)!;
  const isCapital = letter < "a" && mark !== "\u0327";
  // A capital gives up its fourth row to make room for the accent.
  draw(rows, isCapital ? `3${shape.slice(1, 7)}${shape.slice(9)}` : shape);
  draw(rows, ACCENTS[mark], isCapital ? 2 : 0);
}

let font: Uint8Array | undefined;

/** 256 glyphs of 16 rows, with the leftmost pixel in bit 7. Do not change it. */
export function defaultFont(): Uint8Array {
  if (font) return font;
  font = new Uint8Array(256 * FONT_HEIGHT);
  const shapes = new Map(GLYPHS.trim().split(/\s+/).map((word) => [word[0], word.slice(1)]));
  const boxes = BOXES.split(" ");
  for (let code = 0; code < 256; code++) {
    const character = CP437[code];
    const rows = font.subarray(code * FONT_HEIGHT, (code + 1) * FONT_HEIGHT);
    const shape = shapes.get(INVERSES[character] ?? character);
    if (shape) draw(rows, shape);
    else if (code - FIRST_BOX in boxes) drawBox(rows, boxes[code - FIRST_BOX]);
    else if (character in BLOCKS) rows.set(rows.map((_, row) => BLOCKS[character](row)));
    else if (character !== " ") drawAccented(rows, character, shapes);
    if (character in INVERSES) rows.set(rows.map((bits) => ~bits));
  }
  return font;
}
