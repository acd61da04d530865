/** INT 14h, and COM1 as the BIOS's console for a machine that has no display. */

import type { Call } from "./call.ts";
import { DATA_AREA } from "./data_area.ts";
import type { Platform } from "./platform.ts";

/** Where a PC may have serial ports. */
export const SERIAL_PORTS: readonly number[] = [0x3f8, 0x2f8, 0x3e8, 0x2e8];

const [COM1] = SERIAL_PORTS;
const [LCR, LSR, MSR] = [3, 5, 6];
const [DATA_READY, TIMEOUT] = [0x01, 0x80];

/** Copies a character of the screen to the serial console, if there is one. */
export function sendToConsole(platform: Platform, byte: number): void {
  if (platform.serialConsole) platform.out(COM1, byte);
}

/** A character that was typed on the serial console, if there is one. */
export function receiveFromConsole(platform: Platform): number | undefined {
  if (platform.serialConsole && platform.in(COM1 + LSR) & DATA_READY) return platform.in(COM1);
}

function initialise(platform: Platform, port: number, settings: number): void {
  const divisor = settings >> 5 === 0 ? 0x417 : 0x600 >> (settings >> 5);
  platform.out(port + LCR, 0x80);
  platform.out(port, divisor);
  platform.out(port + 1, divisor >> 8);
  platform.out(port + LCR, settings & 0x1f);
}

/** INT 14h. */
export function serialService(call: Call): void {
  const { platform, ah: service } = call;
  if (service > 3) return call.lacks(0x14);
  const port = call.dx < SERIAL_PORTS.length ? platform.memory.read16(DATA_AREA + 2 * call.dx) : 0;
  if (port === 0) return call.fail(TIMEOUT);
  if (service === 0) initialise(platform, port, call.al);
  call.ah = platform.in(port + LSR);
  if (service === 1) platform.out(port, call.al);
  else if (service !== 2) call.al = platform.in(port + MSR);
  else if (call.ah & DATA_READY) call.al = platform.in(port);
  else call.ah |= TIMEOUT;
  call.carry = false;
}
