/** Exceptions, the timer and the keyboard. */

import { asm, interruptEntry, read64, symbolAddress, write64, write8 } from "../runtime/mod.ts";
import { readInput } from "../src/console/input.ts";
import { setHandler } from "../src/cpu/idt.ts";
import { disableInterrupts, withoutInterrupts } from "../src/cpu/interrupt_flag.ts";
import { outb } from "../src/cpu/ports.ts";
import { init } from "../src/init.ts";
import { ScancodeDecoder } from "../src/interrupts/scancodes.ts";
import { sleep, ticks } from "../src/interrupts/timer.ts";
import { HEAP_START } from "../src/memory/heap/heap.ts";
import { assert, assertEqual, runTests, shouldPanic, test } from "../src/testing.ts";

function typed(scancodes: number[]): string {
  const decoder = new ScancodeDecoder();
  return scancodes.map((byte) => decoder.decode(byte)).map((code) =>
    code === null ? "" : String.fromCharCode(code)
  ).join("");
}

init();

test("a breakpoint returns, with the registers as they were", () => {
  assertEqual(asm("int3\n add rax, rsi\n add rax, rdi", { rax: 1, rsi: 20, rdi: 300 }), 321n);
});

test("a handler can change where it returns to", () => {
  setHandler(0x80, interruptEntry((frame) => frame.rip += 2n));
  assertEqual(asm("int 0x80\n ud2", { rax: 5 }), 5n);
});

test("the timer ticks", () => {
  const before = ticks();
  sleep(3);
  assert(ticks() >= before + 3);
});

test("withoutInterrupts nests and restores", () => {
  withoutInterrupts(() => {
    withoutInterrupts(() => assert(!disableInterrupts()));
    assert(!disableInterrupts());
  });
  assert(disableInterrupts());
});

test("a scancode from the controller arrives as a character", () => {
  const WRITE_KEYBOARD_OUTPUT = 0xd2;
  outb(0x64, WRITE_KEYBOARD_OUTPUT);
  outb(0x60, 0x25);
  assertEqual(String.fromCharCode(readInput()), "k");
});

test("scancodes follow Shift, Caps Lock and Control", () => {
  assertEqual(typed([0x1e, 0x9e, 0x2a, 0x1e, 0x02, 0xaa, 0x02]), "aA!1");
  assertEqual(typed([0x3a, 0xba, 0x1e, 0x02, 0x36, 0x1e]), "A1a");
  assertEqual(typed([0x2a, 0x36, 0xaa, 0x1e]), "A");
  assertEqual(typed([0xe0, 0x1d, 0x2e, 0xe0, 0x9d, 0xe0, 0x48, 0x48, 0x1c]), "\x038\n");
});

shouldPanic("a divide error is caught", "divide error", () => asm("div rcx", { rcx: 0 }));
shouldPanic("an invalid opcode is caught", "invalid opcode", () => asm("ud2"));
shouldPanic(
  "a bad selector is a general protection fault",
  "error code 0x1230",
  () => asm("mov ds, ax", { rax: 0x1230 }),
);
shouldPanic(
  "a page fault gives CR2",
  "CR2 0xdeadbeef, error code 0x2 (kernel write, page not present)",
  () => write64(0xdead_beefn, 1n),
);
shouldPanic("page 0 is unmapped", "CR2 0x0, error code 0x0", () => read64(0n));
shouldPanic(
  "code can't be written",
  "0x3 (kernel write, protection violation)",
  () => write8(symbolAddress("__text_start"), 0),
);
shouldPanic(
  "constants can't be written",
  "error code 0x3",
  () => write8(symbolAddress("__rodata_start"), 0),
);
shouldPanic(
  "the heap can't be run",
  "0x11 (kernel instruction fetch",
  () => asm("call rax", { rax: HEAP_START }),
);
shouldPanic("the stack can't be run", "error code 0x11", () => asm("call rsp"));

runTests();
