/** What the kernel does when it can't go on. */

import { copyToSerial, println } from "./console/print.ts";
import { serial } from "./console/serial.ts";
import { screen } from "./console/vga.ts";

/** The code that failed may hold the console's locks, and will never release them. */
export function seizeConsole(): void {
  screen.value.forceUnlock();
  serial.value.forceUnlock();
}

/** The kernel's panic handler. The processor halts when it returns. */
export function reportPanic(message: string, site: string): void {
  seizeConsole();
  copyToSerial(true);
  println(`\x1b[91mpanic at ${site}: ${message}\x1b[0m`);
}
