/** A test with no harness: running into the stack's guard page must end in a double fault. */

import { interruptEntryWithCode, symbolAddress } from "../runtime/mod.ts";
import { serialPrint, serialPrintln } from "../src/console/serial.ts";
import { DOUBLE_FAULT_IST, initGdt } from "../src/cpu/gdt.ts";
import { loadIdt, setHandler, Vector } from "../src/cpu/idt.ts";
import { ExitCode, exitEmulator } from "../src/cpu/power.ts";
import { readCr2 } from "../src/cpu/registers.ts";
import { readBootInformation } from "../src/boot/information.ts";
import { initMemory } from "../src/memory/init.ts";

function onDoubleFault(): void {
  const hitGuard = readCr2() >> 12n === symbolAddress("stack_guard") >> 12n;
  serialPrintln(hitGuard ? "[ok]" : "[failed]");
  exitEmulator(hitGuard ? ExitCode.Success : ExitCode.Failed);
}

function recurse(): void {
  recurse();
}

serialPrint("a stack overflow is a double fault... ");
initGdt();
setHandler(Vector.DoubleFault, interruptEntryWithCode(onDoubleFault), DOUBLE_FAULT_IST);
loadIdt();
initMemory(readBootInformation());
recurse();
