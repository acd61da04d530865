/** The PS/2 keyboard. It raises IRQ 1 for each byte, and sends no more until that is read. */

import { pushInput } from "../console/input.ts";
import { inb } from "../cpu/ports.ts";
import { handleIrq, Irq } from "./pic.ts";
import { ScancodeDecoder } from "./scancodes.ts";

const DATA = 0x60;
const STATUS = 0x64;
const OUTPUT_FULL = 0x01;

const decoder = new ScancodeDecoder();

function onKey(): void {
  if (!(inb(STATUS) & OUTPUT_FULL)) return;
  const code = decoder.decode(inb(DATA));
  if (code !== null) pushInput(code);
}

/** Takes input from the keyboard from now on. */
export function initKeyboard(): void {
  handleIrq(Irq.Keyboard, onKey);
  // The interrupt of a key pressed before the PIC was set up is lost, but its byte still waits.
  onKey();
}
