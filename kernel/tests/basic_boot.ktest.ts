/** What must work before `init`: the console, locks, and the runner's should-panic tests. */

import { readBootInformation, RegionType } from "../src/boot/information.ts";
import { println } from "../src/console/print.ts";
import { readCr0, readMsr } from "../src/cpu/registers.ts";
import { Lazy } from "../src/sync/lazy.ts";
import { assert, assertEqual, runTests, shouldPanic, test } from "../src/testing.ts";

test("the processor is in long mode", () => {
  assertEqual(readCr0() >> 31n, 1n);
  assertEqual(readMsr(0xc000_0080) >> 10n & 1n, 1n);
});

test("println needs no set-up", () => println("basic boot"));

test("the memory map has usable RAM at 1 MiB", () => {
  const { memoryMap } = readBootInformation();
  assert(
    memoryMap.some(({ start, end, type }) =>
      type === RegionType.Usable && start <= 0x10_0000n && end > 0x10_0000n
    ),
  );
});

test("a lazy static is made once, on first use", () => {
  let made = 0;
  const lazy = new Lazy(() => ({ number: ++made }));
  assertEqual(made, 0);
  assertEqual(lazy.value.number + lazy.value.number, 2);
});

shouldPanic("a failed assertion panics", "expected 1, got 0", () => assertEqual(0, 1));

shouldPanic("an index out of bounds panics", "index 3 is out of bounds for length 3", () => {
  new Uint8Array(3)[3] = 1;
});

shouldPanic("a division by zero panics", "division by zero", () => println(7 % [0][0]));

runTests();
