/** The standard VGA modes, with the register values that IBM gave them. */

/** How a mode's memory holds its picture. */
export type Layout = "text" | "planar" | "packed";

/** A mode of INT 10h 00h. */
export interface VgaMode {
  layout: Layout;
  columns: number;
  rows: number;
  characterHeight: number;
  misc: number;
  /** The sequencer's clocking mode. */
  clocking: number;
  /** The CRT controller's 25 registers, in hexadecimal. */
  crtc: string;
}

const TEXT_40: VgaMode = {
  ...{ layout: "text", columns: 40, rows: 25, characterHeight: 16, misc: 0x67, clocking: 0x08 },
  crtc: "2d 27 28 90 2b a0 bf 1f 00 4f 0d 0e 00 00 00 00 9c 8e 8f 14 1f 96 b9 a3 ff",
};
const TEXT_80: VgaMode = {
  ...{ layout: "text", columns: 80, rows: 25, characterHeight: 16, misc: 0x67, clocking: 0x00 },
  crtc: "5f 4f 50 82 55 81 bf 1f 00 4f 0d 0e 00 00 00 00 9c 8e 8f 28 1f 96 b9 a3 ff",
};
const PLANAR_640_480: VgaMode = {
  ...{ layout: "planar", columns: 80, rows: 30, characterHeight: 16, misc: 0xe3, clocking: 0x01 },
  crtc: "5f 4f 50 82 54 80 0b 3e 00 40 00 00 00 00 00 00 ea 8c df 28 00 e7 04 e3 ff",
};

/** The modes by number. */
export const VGA_MODES: Readonly<Record<number, VgaMode | undefined>> = {
  0x00: TEXT_40,
  0x01: TEXT_40,
  0x02: TEXT_80,
  0x03: TEXT_80,
  0x0d: {
    ...{ layout: "planar", columns: 40, rows: 25, characterHeight: 8, misc: 0x63, clocking: 0x09 },
    crtc: "2d 27 28 90 2b 80 bf 1f 00 c0 00 00 00 00 00 00 9c 8e 8f 14 00 96 b9 e3 ff",
  },
  0x0e: {
    ...{ layout: "planar", columns: 80, rows: 25, characterHeight: 8, misc: 0x63, clocking: 0x01 },
    crtc: "5f 4f 50 82 54 80 bf 1f 00 c0 00 00 00 00 00 00 9c 8e 8f 28 00 96 b9 e3 ff",
  },
  0x10: {
    ...{ layout: "planar", columns: 80, rows: 25, characterHeight: 14, misc: 0xa3, clocking: 0x01 },
    crtc: "5f 4f 50 82 54 80 bf 1f 00 40 00 00 00 00 00 00 83 85 5d 28 0f 63 ba e3 ff",
  },
  0x12: PLANAR_640_480,
  0x13: {
    ...{ layout: "packed", columns: 40, rows: 25, characterHeight: 8, misc: 0x63, clocking: 0x01 },
    crtc: "5f 4f 50 82 54 80 bf 1f 00 41 00 00 00 00 00 00 9c 8e 8f 28 40 96 b9 a3 ff",
  },
};

/** The registers that follow from a mode's layout. */
export const LAYOUT_REGISTERS = {
  text: { mapMask: 0x03, memoryMode: 0x02, graphics: [0x10, 0x0e], attribute: [0x0c, 0, 0x0f, 8] },
  planar: {
    mapMask: 0x0f,
    memoryMode: 0x06,
    graphics: [0x00, 0x05],
    attribute: [0x01, 0, 0x0f, 0],
  },
  packed: {
    mapMask: 0x0f,
    memoryMode: 0x0e,
    graphics: [0x40, 0x05],
    attribute: [0x41, 0, 0x0f, 0],
  },
} as const;

/** The VGA's ports. */
export const VGA = {
  ATTRIBUTE: 0x3c0,
  MISC: 0x3c2,
  SEQUENCER: 0x3c4,
  DAC_MASK: 0x3c6,
  DAC_READ: 0x3c7,
  DAC_WRITE: 0x3c8,
  DAC_DATA: 0x3c9,
  GRAPHICS: 0x3ce,
  CRTC: 0x3d4,
  STATUS: 0x3da,
} as const;
