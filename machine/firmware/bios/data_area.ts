/** The BIOS data area at 400h. The services keep their state there, where guests also read it. */

import type { PhysicalMemory } from "../../memory/physical.ts";

/** Address and size of each field. */
const FIELDS = {
  ebdaSegment: [0x40e, 2],
  equipment: [0x410, 2],
  memoryKib: [0x413, 2],
  shiftFlags: [0x417, 1],
  keysHeld: [0x418, 1],
  keyHead: [0x41a, 2],
  keyTail: [0x41c, 2],
  floppyStatus: [0x441, 1],
  videoMode: [0x449, 1],
  columns: [0x44a, 2],
  pageSize: [0x44c, 2],
  pageStart: [0x44e, 2],
  cursorShape: [0x460, 2],
  activePage: [0x462, 1],
  crtcPort: [0x463, 2],
  ticks: [0x46c, 4],
  midnight: [0x470, 1],
  diskStatus: [0x474, 1],
  diskCount: [0x475, 1],
  keyBufferStart: [0x480, 2],
  keyBufferEnd: [0x482, 2],
  lastRow: [0x484, 1],
  characterHeight: [0x485, 2],
  videoControl: [0x487, 1],
  videoSwitches: [0x488, 1],
  videoOptions: [0x489, 1],
  keyboardFlags: [0x496, 1],
  waitFlagPointer: [0x498, 4],
  waitMicroseconds: [0x49c, 4],
  waitActive: [0x4a0, 1],
  vbeMode: [0x4ba, 2],
} as const;

/** The start of the data area, where the serial ports' addresses are listed. */
export const DATA_AREA = 0x400;
/** The cursor of each of eight pages: column, then row. */
export const CURSORS = 0x450;

/** Each property reads and writes guest memory. */
export type DataArea = { -readonly [field in keyof typeof FIELDS]: number };

/** Gives the fields their names. */
export function dataArea(memory: PhysicalMemory): DataArea {
  const area = {};
  for (const [name, [address, size]] of Object.entries(FIELDS)) {
    const bits = ({ 1: 8, 2: 16, 4: 32 } as const)[size];
    Object.defineProperty(area, name, {
      get: () => memory[`read${bits}`](address),
      set: (value: number) => memory[`write${bits}`](address, value),
    });
  }
  return area as DataArea;
}
