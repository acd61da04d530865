/**
 * `print` and `println`. Their argument is complete before they take a lock, so it may itself
 * print; and they hold the lock with interrupts off, so a handler may print too.
 */

import type { Printable } from "../../runtime/mod.ts";
import { serialPrint } from "./serial.ts";
import { screen } from "./vga.ts";

let copiesToSerial = true;

/** Chooses whether what is printed also goes to the serial port, as it does at first. */
export function copyToSerial(enabled: boolean): void {
  copiesToSerial = enabled;
}

/** Writes a string, boolean or integer to the screen. */
export function print(value: Printable): void {
  using writer = screen.value.lock();
  writer.value.write(`${value}`);
  if (copiesToSerial) serialPrint(value);
}

/** The same, and then starts a new line. */
export function println(value: Printable = ""): void {
  print(`${value}\n`);
}

/**
 * An integer as `0x…`, with at least `digits` digits. A negative one shows as a 64-bit word.
 * @inline
 */
export function hex<T extends number | bigint>(value: T, digits = 1): string {
  return `0x${BigInt(value).toString(16).padStart(digits, "0")}`;
}
