/**
 * Tests that run inside the kernel. Each prints its name and `[ok]` or `[failed]` on the serial
 * port, and the kernel then ends the emulator with a code that tells which.
 */

import { callSite, panic, setPanicHandler } from "../runtime/mod.ts";
import { copyToSerial } from "./console/print.ts";
import { serialPrint, serialPrintln } from "./console/serial.ts";
import { disableInterrupts, enableInterrupts } from "./cpu/interrupt_flag.ts";
import { ExitCode, exitEmulator } from "./cpu/power.ts";
import { seizeConsole } from "./panic.ts";

export { assert } from "../runtime/mod.ts";

interface Test {
  name: string;
  run: () => void;
  /** Text that the message of its panic must have, if it should panic. */
  expectedPanic: string | null;
}

const tests: Test[] = [];
let current = 0;
let failures = 0;
let interruptsWereOn = false;

/** Adds a test that passes by returning. */
export function test(name: string, run: () => void): void {
  tests.push({ name, run, expectedPanic: null });
}

/** Adds a test that passes by panicking with a message that includes `expectedPanic`. */
export function shouldPanic(name: string, expectedPanic: string, run: () => void): void {
  tests.push({ name, run, expectedPanic });
}

/** Panics unless `actual === expected`, and shows both. */
export function assertEqual<T>(actual: T, expected: T, site: string = callSite()): void {
  if (actual !== expected) panic(`expected ${expected}, got ${actual}`, site);
}

function finishTest(failure: string | null): void {
  serialPrintln(failure === null ? "[ok]" : `[failed]\n  ${failure}`);
  if (failure !== null) failures++;
  current++;
}

function runRemaining(): never {
  while (current < tests.length) {
    const { name, run, expectedPanic } = tests[current];
    if (interruptsWereOn) enableInterrupts();
    serialPrint(`${name}... `);
    run();
    finishTest(expectedPanic === null ? null : "it did not panic");
  }
  exitEmulator(failures === 0 ? ExitCode.Success : ExitCode.Failed);
}

/** A panic never returns, so the further tests run on top of its stack. */
function onPanic(message: string, site: string): void {
  seizeConsole();
  const { expectedPanic } = tests[current];
  finishTest(
    expectedPanic !== null && message.includes(expectedPanic)
      ? null
      : `panic at ${site}: ${message}`,
  );
  runRemaining();
}

/** Runs the tests in order, and exits. Meanwhile `print` goes to the screen only. */
export function runTests(): never {
  interruptsWereOn = disableInterrupts();
  copyToSerial(false);
  setPanicHandler(onPanic);
  serialPrintln(`Running ${tests.length} ${tests.length === 1 ? "test" : "tests"}`);
  runRemaining();
}
