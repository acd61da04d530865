/** What the monitor shows, as text or as pixels. Looking changes nothing. */

import { CP437 } from "./code_page.ts";
import { AC, CRTC, crtcWord, DAC_8_BIT, DISPI, type DisplayMode, SEQ } from "./registers.ts";
import type { Vga } from "./vga.ts";
import { GLYPH_STRIDE, planeOffset } from "./video_memory.ts";

/** The screen in a text mode. */
export interface TextScreen {
  columns: number;
  rows: number;
  /** Each row in Unicode, without trailing spaces. */
  lines: string[];
  /** A character byte and an attribute byte for each cell, row by row. */
  cells: Uint8Array;
  /**
   * It covers the cell's lines from `start` to `end`. Null while it is hidden or off the screen.
   */
  cursor: { column: number; row: number; start: number; end: number } | null;
  /** The 16 colours, as 0xRRGGBB. */
  palette: number[];
  /** Whether bit 7 of an attribute means blinking. If not, it makes the background bright. */
  blink: boolean;
  cellWidth: number;
  cellHeight: number;
  /** 256 glyphs of `cellHeight` rows, with the leftmost pixel in bit 7. */
  font: Uint8Array;
}

/** A picture, row by row, with four bytes to a pixel. */
export interface Pixels {
  width: number;
  height: number;
  rgba: Uint8Array;
}

/** The DAC's 256 colours, as 0xRRGGBB. Six-bit levels are widened as in QEMU's screenshots. */
function dacColours({ registers: { dac, dacMask, dispi } }: Vga): number[] {
  const widen = (level: number) =>
    dispi[DISPI.ENABLE] & DAC_8_BIT ? level : (level & 0x3f) << 2 | (level & 1) * 3;
  return Array.from({ length: 256 }, (_, colour) => {
    const at = 3 * (colour & dacMask);
    return widen(dac[at]) << 16 | widen(dac[at + 1]) << 8 | widen(dac[at + 2]);
  });
}

/** The 16 colours that the attribute controller picks from the DAC. */
function attributeColours(vga: Vga): number[] {
  const [{ attribute }, colours] = [vga.registers, dacColours(vga)];
  const high = (attribute[AC.COLOUR_SELECT] & 15) << 4;
  const low = attribute[AC.MODE] & 0x80 ? 0x0f : 0x3f;
  return Array.from(
    { length: 16 },
    (_, i) => colours[high & ~low | attribute[i & attribute[AC.PLANE_ENABLE]] & low],
  );
}

function rowStart({ start, pitch, split }: DisplayMode, row: number): number {
  return row < split ? start + row * pitch : (row - split) * pitch;
}

function cursorOf(vga: Vga, mode: DisplayMode, cellHeight: number): TextScreen["cursor"] {
  const { crtc } = vga.registers;
  const offset = crtcWord(vga.registers, CRTC.CURSOR) - mode.start;
  const [column, row] = [offset % mode.pitch, Math.floor(offset / mode.pitch)];
  // Bit 5 of the start line hides the cursor.
  const [start, end] = [
    crtc[CRTC.CURSOR_START] & 0x3f,
    Math.min(crtc[CRTC.CURSOR_END] & 0x1f, cellHeight - 1),
  ];
  const isShown = offset >= 0 && column < mode.width && row < mode.height && start <= end;
  return isShown ? { column, row, start, end } : null;
}

/** The text on the screen; undefined in a graphics mode. */
export function readText(vga: Vga): TextScreen | undefined {
  const { mode, registers: { crtc, sequencer, attribute }, memory: { planes } } = vga;
  if (mode.layout !== "text") return undefined;
  const { width: columns, height: rows } = mode;
  const cells = new Uint8Array(2 * columns * rows);
  const lines = Array.from({ length: rows }, (_, row) => {
    const at = planeOffset(0, rowStart(mode, row));
    const bytes = planes.subarray(at, at + 2 * columns);
    cells.set(bytes, 2 * columns * row);
    let line = "";
    for (let i = 0; i < bytes.length; i += 2) line += CP437[bytes[i]];
    return line.trimEnd();
  });
  const cellHeight = (crtc[CRTC.MAX_SCAN_LINE] & 0x1f) + 1;
  const map = sequencer[SEQ.CHARACTER_MAP];
  const fontStart = (map & 3) << 14 | (map & 0x10) << 9;
  const font = new Uint8Array(256 * cellHeight).map((_, i) =>
    planes[planeOffset(2, fontStart + Math.floor(i / cellHeight) * GLYPH_STRIDE + i % cellHeight)]
  );
  return {
    ...{ columns, rows, lines, cells, font, cellHeight },
    cellWidth: sequencer[SEQ.CLOCKING] & 1 ? 8 : 9,
    cursor: cursorOf(vga, mode, cellHeight),
    palette: attributeColours(vga),
    blink: (attribute[AC.MODE] & 8) !== 0,
  };
}

/** `rowOf` gives a function from a column to a colour, as 0xRRGGBB. */
function paint(width: number, height: number, rowOf: (y: number) => (x: number) => number): Pixels {
  const view = new DataView(new ArrayBuffer(4 * width * height));
  for (let y = 0, at = 0; y < height; y++) {
    const colourAt = rowOf(y);
    for (let x = 0; x < width; x++, at += 4) view.setUint32(at, colourAt(x) << 8 | 0xff);
  }
  return { width, height, rgba: new Uint8Array(view.buffer) };
}

/** Blinking characters and the cursor are drawn as when they are lit. */
function paintText(text: TextScreen): Pixels {
  const { columns, rows, cells, font, cellWidth, cellHeight, palette, cursor, blink } = text;
  return paint(columns * cellWidth, rows * cellHeight, (y) => {
    const [row, line] = [Math.floor(y / cellHeight), y % cellHeight];
    const hasCursor = cursor?.row === row && line >= cursor.start && line <= cursor.end;
    return (x) => {
      const [column, dot] = [Math.floor(x / cellWidth), x % cellWidth];
      const at = 2 * (row * columns + column);
      const bits = font[cells[at] * cellHeight + line];
      // The line-drawing characters repeat their eighth dot as the ninth.
      const isLit = dot < 8 ? bits << dot & 0x80 : cells[at] >> 5 === 6 && bits & 1;
      if (isLit || hasCursor && cursor.column === column) return palette[cells[at + 1] & 15];
      return palette[cells[at + 1] >> 4 & (blink ? 7 : 15)];
    };
  });
}

/** Reads the pixel in a column of the row that starts at an offset. */
function pixelReader(
  vga: Vga,
  { layout, depth }: DisplayMode,
): (start: number, x: number) => number {
  const { planes, framebuffer: bytes } = vga.memory;
  const colours = layout === "planar" ? attributeColours(vga) : dacColours(vga);
  if (layout === "unchained") {
    return (start, x) => colours[planes[planeOffset(x & 3, start + (x >> 2))]];
  }
  if (layout === "planar") {
    return (start, x) => {
      const bit = (plane: number) =>
        (planes[planeOffset(plane, start + (x >> 3))] >> (~x & 7) & 1) << plane;
      return colours[bit(0) | bit(1) | bit(2) | bit(3)];
    };
  }
  if (depth === 8) return (start, x) => colours[bytes[start + x]];
  if (depth >= 24) {
    return (start, x) => {
      const at = start + x * (depth >> 3);
      return bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16;
    };
  }
  return (start, x) => {
    const pixel = bytes[start + 2 * x] | bytes[start + 2 * x + 1] << 8;
    const level = (shift: number, bits: number) => {
      const high = pixel >> shift << 8 - bits & 0xff;
      return high | high >> bits;
    };
    return level(depth - 5, 5) << 16 | level(5, depth - 10) << 8 | level(0, 5);
  };
}

/** The picture in any mode, with one pixel for each that the guest addresses. */
export function readPixels(vga: Vga): Pixels {
  const text = readText(vga);
  if (text) return paintText(text);
  const { mode } = vga;
  const pixelAt = pixelReader(vga, mode);
  return paint(mode.width, mode.height, (y) => {
    const start = rowStart(mode, y);
    return (x) => pixelAt(start, x);
  });
}

/** A number that changes when the picture does, and costs far less than reading it. */
export function screenDigest(vga: Vga): number {
  const { mode, registers: { crtc, attribute, sequencer, dac, dacMask, dispi }, memory } = vga;
  let hash = 0;
  const mix = (words: ArrayLike<number>) => {
    let h = hash;
    for (let i = 0; i < words.length; i++) {
      h = Math.imul((h << 5 | h >>> 27) ^ words[i], 0x9e3779b1);
    }
    hash = h;
  };
  const mixBytes = ({ buffer, byteOffset, length }: Uint8Array, start: number, count: number) => {
    const first = Math.min(start, length) & ~3;
    mix(new Int32Array(buffer, byteOffset + first, Math.min(count + 7, length - first) >> 2));
  };
  [crtc, attribute, sequencer, dac, [dacMask, mode.layout.length], dispi].forEach(mix);
  const length = (mode.height + 1) * Math.max(mode.pitch, mode.width);
  const start = mode.split < mode.height ? 0 : mode.start;
  const count = mode.start - start + length;
  if (mode.layout === "linear") mixBytes(memory.framebuffer, start, count);
  else {
    mixBytes(memory.planes, planeOffset(0, start), 2 * count);
    if (mode.layout === "text") mixBytes(memory.planes, planeOffset(2, 0), 0x20000);
    else mixBytes(memory.planes, planeOffset(2, start), 2 * count);
  }
  return hash >>> 0;
}
