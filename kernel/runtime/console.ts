/** Where `console.log` goes: the first serial port, until a kernel says otherwise. */

import { asm } from "./intrinsics.ts";

/** As the type of a function's parameter: each caller passes the text of its argument. */
export type Printable = string | number | bigint | boolean;

const COM1 = 0x3f8;
const LINE_STATUS = 5;
const TRANSMITTER_EMPTY = 0x20n;
const REPLACEMENT_CHARACTER = 0xfffd;

function sendByte(byte: number): void {
  while (!(asm("in al, dx", { rdx: COM1 + LINE_STATUS }) & TRANSMITTER_EMPTY)) asm("pause");
  asm("out dx, al", { rdx: COM1, rax: byte });
}

/** Hands the UTF-8 bytes of a code point to `send`. */
export function encodeUtf8(codePoint: number, send: (byte: number) => void): void {
  if (codePoint < 0x80) return send(codePoint);
  const point = codePoint >= 0xd800 && codePoint < 0xe000 ? REPLACEMENT_CHARACTER : codePoint;
  let more = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  send(0xff80 >> more & 0xff | point >> 6 * more);
  while (more-- > 0) send(0x80 | point >> 6 * more & 0x3f);
}

let output = (codePoint: number): void => encodeUtf8(codePoint, sendByte);

/** Has `console.log`, and a panic without a handler, write each code point through `write`. */
export function setConsole(write: (codePoint: number) => void): void {
  output = write;
}

/** Writes `text` and a line feed. */
export function writeLine(text: string): void {
  for (const character of text) output(character.codePointAt(0)!);
  output(0x0a);
}
