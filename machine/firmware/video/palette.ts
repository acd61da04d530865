/** INT 10h 10h: the attribute controller's 16 colours, and the DAC's 256. */

import { AC } from "../../devices/vga/registers.ts";
import type { Call } from "../bios/call.ts";
import type { Platform } from "../bios/platform.ts";
import { VGA } from "./vga_modes.ts";

const OVERSCAN = 0x11;
const BLINK = 0x08;
/** The display is blank while the attribute index lacks this bit. */
const VIDEO_ON = 0x20;
/** The registers that functions 02h and 09h pass as a table. */
const TABLE = [...Array(16).keys(), OVERSCAN];

/** Writes a register of the attribute controller, whose one port takes index and data in turn. */
export function writeAttribute(platform: Platform, index: number, value: number): void {
  platform.in(VGA.STATUS);
  platform.out(VGA.ATTRIBUTE, index, value, VIDEO_ON);
}

function readAttribute(platform: Platform, index: number): number {
  platform.in(VGA.STATUS);
  const value = platform.readIndexed(VGA.ATTRIBUTE, index | VIDEO_ON);
  platform.in(VGA.STATUS);
  return value;
}

/** Writes red, green and blue levels to the DAC, from colour `first` on. */
export function writeColours(platform: Platform, first: number, levels: Iterable<number>): void {
  platform.out(VGA.DAC_WRITE, first);
  platform.out(VGA.DAC_DATA, ...levels);
}

/** The red, green and blue levels of a colour of the DAC. */
export function readColour(platform: Platform, colour: number): number[] {
  platform.out(VGA.DAC_READ, colour);
  return [0, 1, 2].map(() => platform.in(VGA.DAC_DATA));
}

/** INT 10h 10h. */
export function paletteService(call: Call): void {
  const { platform, memory } = call;
  const table = call.es * 16 + call.dx;
  const count = Math.min(call.cx, 256);
  switch (call.al) {
    case 0x00:
      return writeAttribute(platform, call.bl & 0x1f, call.bh);
    case 0x01:
      return writeAttribute(platform, OVERSCAN, call.bh);
    case 0x02:
      return TABLE.forEach((index, i) => writeAttribute(platform, index, memory.read8(table + i)));
    case 0x03: {
      const others = readAttribute(platform, AC.MODE) & ~BLINK;
      return writeAttribute(platform, AC.MODE, call.bl & 1 ? others | BLINK : others);
    }
    case 0x07:
    case 0x08:
      call.bh = readAttribute(platform, call.al === 0x07 ? call.bl & 0x1f : OVERSCAN);
      return;
    case 0x09:
      return memory.write(table, Uint8Array.from(TABLE, (index) => readAttribute(platform, index)));
    case 0x10:
      return writeColours(platform, call.bx, [call.dh, call.ch, call.cl]);
    case 0x12:
      return writeColours(platform, call.bx, memory.read(table, 3 * count));
    case 0x15:
      [call.dh, call.ch, call.cl] = readColour(platform, call.bx);
      return;
    case 0x17:
      for (let i = 0; i < count; i++) {
        memory.write(table + 3 * i, Uint8Array.from(readColour(platform, call.bx + i)));
      }
      return;
    case 0x18:
      return platform.out(VGA.DAC_MASK, call.bl);
    case 0x19:
      call.bx = platform.in(VGA.DAC_MASK);
      return;
    default:
      platform.machine.lacks(call.name(0x10, "ax"));
  }
}
