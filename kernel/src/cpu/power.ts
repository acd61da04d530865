/** Ways to end: power-off, reset, and the exit device of emulators. */

import { disableInterrupts, haltLoop } from "./interrupt_flag.ts";
import { outb, outl, outw } from "./ports.ts";

/** The emulator exits with status `(code << 1) | 1`: 33 or 35. */
export enum ExitCode {
  Success = 0x10,
  Failed = 0x11,
}

const DEBUG_EXIT = 0xf4;
/** Where the firmware of QEMU and Longmode puts it. On real hardware the ACPI tables tell. */
const PM1A_CONTROL = 0x604;
const SLP_EN = 1 << 13;
const KEYBOARD_COMMAND = 0x64;
const PULSE_RESET_LINE = 0xfe;

/** Needs `-device isa-debug-exit,iobase=0xf4,iosize=0x04`. Without that it only halts. */
export function exitEmulator(code: ExitCode): never {
  disableInterrupts();
  outl(DEBUG_EXIT, code);
  haltLoop();
}

/** Enters the ACPI sleep state S5. */
export function powerOff(): never {
  outw(PM1A_CONTROL, SLP_EN);
  haltLoop();
}

/** The keyboard controller is wired to the reset line of the processor. */
export function reboot(): never {
  outb(KEYBOARD_COMMAND, PULSE_RESET_LINE);
  haltLoop();
}
