/** INT 10h 11h: loading fonts, and the height of text cells, which the cursor's shape follows. */

import { CRTC, GC, SEQ } from "../../devices/vga/registers.ts";
import { GLYPH_STRIDE } from "../../devices/vga/video_memory.ts";
import type { Call } from "../bios/call.ts";
import type { Platform } from "../bios/platform.ts";
import { VIDEO_ROM } from "../layout.ts";
import { romFont } from "./rom.ts";
import { VGA } from "./vga_modes.ts";

/** Vectors that point to the upper half of the 8x8 font, and to the font of a graphics mode. */
const [UPPER_FONT_VECTOR, FONT_VECTOR] = [0x1f, 0x43];
/** The height of the ROM font that functions x1h, x2h and x4h load. */
const ROM_HEIGHTS: Record<number, number | undefined> = { 1: 14, 2: 8, 4: 16 };

/** Glyphs in guest memory, for the characters from `first` on, in one of eight blocks. */
interface Glyphs {
  address: number;
  height: number;
  first: number;
  count: number;
  block: number;
}

/** Plane 2 can be written only while odd/even addressing is off. */
function loadGlyphs(platform: Platform, { address, height, first, count, block }: Glyphs): void {
  const { memory } = platform;
  const changes = [
    [VGA.SEQUENCER, SEQ.MAP_MASK, 0x04],
    [VGA.SEQUENCER, SEQ.MEMORY_MODE, 0x07],
    [VGA.GRAPHICS, GC.MODE, 0x00],
    [VGA.GRAPHICS, GC.MISC, 0x04],
  ];
  const before = changes.map(([port, index]) => platform.readIndexed(port, index));
  for (const [port, index, value] of changes) platform.writeIndexed(port, index, value);
  const start = 0xa0000 + ((block & 3) << 14) + ((block & 4) << 11);
  for (let i = 0; i < Math.min(count, 256 - first); i++) {
    memory.write(start + (first + i) * GLYPH_STRIDE, memory.read(address + i * height, height));
  }
  changes.forEach(([port, index], i) => platform.writeIndexed(port, index, before[i]));
}

/** Loads the ROM's font of that height for text modes. */
export function loadRomFont(platform: Platform, height: number, block = 0): void {
  loadGlyphs(platform, {
    address: VIDEO_ROM + romFont(height),
    height,
    first: 0,
    count: 256,
    block,
  });
}

/** Points the font vectors to the ROM's fonts. */
export function setFontVectors({ memory }: Platform, height: number): void {
  memory.write32(4 * UPPER_FONT_VECTOR, VIDEO_ROM << 12 | romFont(8) + 128 * 8);
  memory.write32(4 * FONT_VECTOR, VIDEO_ROM << 12 | romFont(height));
}

/** Sets the cursor's first and last line. Lines of CGA's 8-line cell are scaled to the real one. */
export function setCursorShape(platform: Platform, shape: number): void {
  const { bda } = platform;
  const height = bda.characterHeight;
  bda.cursorShape = shape;
  let [start, end] = [shape >> 8 & 0x3f, shape & 0x1f];
  if (!(bda.videoControl & 1) && height > 8 && end < 8 && start < 0x20) {
    const scale = (line: number) => ((line + 1) * height >> 3) - 1;
    [start, end] = [end === start + 1 ? scale(end) - 1 : scale(start), scale(end)];
  }
  platform.writeIndexed(VGA.CRTC, CRTC.CURSOR_START, start, end);
}

/** Fits as many rows of that height as the 400 lines of a text mode hold. */
function setCellHeight(platform: Platform, height: number): void {
  const { bda } = platform;
  const others = platform.readIndexed(VGA.CRTC, CRTC.MAX_SCAN_LINE) & 0xe0;
  platform.writeIndexed(VGA.CRTC, CRTC.MAX_SCAN_LINE, others | height - 1);
  const rows = Math.floor(400 / height);
  [bda.characterHeight, bda.lastRow] = [height, rows - 1];
  bda.pageSize = (2 * rows * bda.columns | 0xff) + 1;
  setCursorShape(platform, 0x0607);
}

function describeFont(call: Call): void {
  const { bda, memory } = call.platform;
  const inRom = [
    romFont(14),
    romFont(8),
    romFont(8) + 128 * 8,
    romFont(14),
    romFont(16),
    romFont(16),
  ];
  const pointer = call.bh < 2
    ? memory.read32(4 * [UPPER_FONT_VECTOR, FONT_VECTOR][call.bh])
    : VIDEO_ROM << 12 | inRom[Math.min(call.bh, 7) - 2];
  [call.es, call.bp, call.cx, call.dl] = [
    pointer >>> 16,
    pointer,
    bda.characterHeight,
    bda.lastRow,
  ];
}

/** INT 10h 11h. */
export function fontService(call: Call): void {
  const { platform, al: service, bl: block } = call;
  if (service === 0x30) return describeFont(call);
  if (service === 0x03) return platform.writeIndexed(VGA.SEQUENCER, SEQ.CHARACTER_MAP, block);
  const isOwn = (service & 15) === 0;
  const height = isOwn ? Math.min(Math.max(call.bh, 1), GLYPH_STRIDE) : ROM_HEIGHTS[service & 15];
  if (!height || service >= 0x20) return platform.machine.lacks(call.name(0x10, "ax"));
  const address = call.es * 16 + call.bp;
  if (isOwn) loadGlyphs(platform, { address, height, first: call.dx, count: call.cx, block });
  else loadRomFont(platform, height, block);
  if (service & 0x10) setCellHeight(platform, height);
}
