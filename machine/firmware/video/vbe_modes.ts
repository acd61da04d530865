/** The VBE modes, numbered as SeaVGABIOS numbers them, and the blocks that describe them. */

import { VIDEO_MEMORY } from "../../devices/vga/registers.ts";
import { Writer } from "../bytes.ts";
import { VIDEO_ROM } from "../layout.ts";

/** Where the display's linear framebuffer lies at power-on. */
export const FRAMEBUFFER = 0xfd000000;
/** Offsets in the video BIOS. */
export const VIDEO_ROM_AT = { NAME: 0x40, SET_WINDOW: 0x80, MODES: 0x100, FONTS: 0x1000 } as const;

/** A direct-colour or 256-colour mode of the Bochs display interface. */
export interface VbeMode {
  number: number;
  width: number;
  height: number;
  depth: number;
  /** Bytes from one line to the next. */
  pitch: number;
}

const DEPTHS = [8, 15, 16, 24, 32];

/** Width, height, and the mode's number at each of `DEPTHS`, or 0. */
const NUMBERS = [
  [320, 200, 0x146, 0x10d, 0x10e, 0x10f, 0x140],
  [640, 400, 0x100, 0, 0, 0, 0x141],
  [640, 480, 0x101, 0x110, 0x111, 0x112, 0x142],
  [800, 600, 0x103, 0x113, 0x114, 0x115, 0x143],
  [1024, 768, 0x105, 0x116, 0x117, 0x118, 0x144],
  [1152, 864, 0x148, 0x149, 0x14a, 0x14b, 0x14c],
  [1280, 720, 0, 0, 0x18d, 0x18e, 0x18f],
  [1280, 768, 0, 0, 0x175, 0x176, 0x177],
  [1280, 800, 0, 0, 0x178, 0x179, 0x17a],
  [1280, 960, 0, 0, 0x17b, 0x17c, 0x17d],
  [1280, 1024, 0x107, 0x119, 0x11a, 0x11b, 0x145],
  [1400, 1050, 0, 0, 0x181, 0x182, 0x183],
  [1440, 900, 0, 0, 0x17e, 0x17f, 0x180],
  [1600, 900, 0, 0, 0x193, 0x194, 0x195],
  [1600, 1200, 0x11c, 0x11d, 0x11e, 0x11f, 0x147],
  [1680, 1050, 0, 0, 0x184, 0x185, 0x186],
  [1920, 1080, 0, 0, 0x190, 0x191, 0x192],
  [1920, 1200, 0, 0, 0x187, 0x188, 0x189],
  [2560, 1440, 0, 0, 0x196, 0x197, 0x198],
  [2560, 1600, 0, 0, 0x18a, 0x18b, 0x18c],
];

/** Every mode, by rising number. */
export function vbeModes(): VbeMode[] {
  return NUMBERS.flatMap(([width, height, ...numbers]) =>
    DEPTHS.map((depth, i) => ({
      number: numbers[i],
      width,
      height,
      depth,
      pitch: width * Math.ceil(depth / 8),
    }))
  ).filter(({ number }) => number !== 0).sort((a, b) => a.number - b.number);
}

/** The mode with that number, whose flag bits are ignored. */
export function findVbeMode(number: number): VbeMode | undefined {
  return vbeModes().find((mode) => mode.number === (number & 0x1ff));
}

/** The nearest mode to what a Multiboot header wishes. Zero means no preference. */
export function closestMode(width: number, height: number, depth: number): VbeMode {
  const distance = (mode: VbeMode) =>
    (Math.abs(mode.width - (width || 1024)) + Math.abs(mode.height - (height || 768))) * 100 +
    Math.min(Math.abs(mode.depth - (depth || 32)), 99);
  // Multiboot would have to pass the palette of a 256-colour mode; a loader may pick another.
  return vbeModes().filter((mode) => mode.depth > 8)
    .reduce((best, mode) => distance(mode) < distance(best) ? mode : best);
}

/** Where red, green, blue and the spare bits lie in a pixel. */
export function colourFields(depth: number): { size: number; position: number }[] {
  const sizes = { 15: [5, 5, 5, 1], 16: [5, 6, 5, 0], 24: [8, 8, 8, 0], 32: [8, 8, 8, 8] }[depth];
  const [red, green, blue, spare] = sizes ?? [0, 0, 0, 0];
  return [
    { size: red, position: green + blue },
    { size: green, position: blue },
    { size: blue, position: 0 },
    { size: spare, position: spare && red + green + blue },
  ];
}

const farPointer = (offset: number) => VIDEO_ROM << 12 | offset;

/** The start of the VbeInfoBlock. The rest of it is reserved. */
export function controllerInfo(): Uint8Array {
  const name = farPointer(VIDEO_ROM_AT.NAME);
  const CAN_WIDEN_DAC = 1;
  return new Writer().text("VESA").u16(0x300).u32(
    name,
    CAN_WIDEN_DAC,
    farPointer(VIDEO_ROM_AT.MODES),
  )
    .u16(VIDEO_MEMORY >> 16, 0).u32(name, name, name).finish();
}

/** The ModeInfoBlock. */
export function modeInfo({ width, height, depth, pitch }: VbeMode): Uint8Array {
  const SUPPORTED_COLOUR_GRAPHICS_WITH_LFB = 0xbb;
  const [PACKED_PIXEL, DIRECT_COLOUR] = [4, 6];
  const fields = colourFields(depth).flatMap(({ size, position }) => [size, position]);
  const pages = Math.floor(VIDEO_MEMORY / (Math.ceil(pitch * height / 0x10000) * 0x10000));
  return new Writer()
    .u16(SUPPORTED_COLOUR_GRAPHICS_WITH_LFB)
    // One window of 64 KiB at A0000h, which can be moved, read and written.
    .u8(7, 0).u16(64, 64, 0xa000, 0).u32(farPointer(VIDEO_ROM_AT.SET_WINDOW))
    .u16(pitch, width, height).u8(8, 16, 1, depth, 1, depth === 8 ? PACKED_PIXEL : DIRECT_COLOUR)
    .u8(0, pages - 1, 1).bytes(fields).u8(depth === 32 ? 2 : 0)
    .u32(FRAMEBUFFER).padTo(50)
    .u16(pitch).u8(0, 0).bytes(fields).padTo(256).finish();
}
