/** The interpreter and the JIT have the same state at the same counts, for every test guest. */

import assert from "node:assert/strict";
import { join } from "node:path";
import type { Machine } from "../machine/machine.ts";
import { guestMachine, hashPages } from "./debug_support.ts";
import { ROOT } from "./support/guests.ts";
import { testWith } from "./support/needs.ts";

/** The folders of tests/guests whose C files each make a whole kernel on the shared runtime. */
const FOLDERS = [
  ...["bench", "debug", "devices", "faults", "faults/protected", "healthy", "symbols", "workloads"],
];

/** Odd counts, so that runs end in the middle of blocks and of compiled loops. */
const COUNTS = [1, 1_009, 7_919, 20_011, 104_729, 611_953];
/** The benchmarks are followed into the regions that the JIT compiles late. */
const LONG_COUNTS = [...COUNTS, 3_000_017, 15_485_863];

/** Both tiers write the same pages, so the dirty ones are all that can have come to differ. */
function stateAt(machine: Machine, count: number) {
  let output = "";
  machine.board.onOutput = (_, byte) => output += String.fromCharCode(byte);
  const result = machine.run(count);
  const memory = hashPages(machine, machine.memory.takeDirtyPages());
  return { result, output, memory, ...machine.save() };
}

for (const folder of FOLDERS) {
  testWith({ tools: ["gcc"] }, `the tiers agree, state for state, on ${folder}/`, () => {
    const files = [...Deno.readDirSync(join(ROOT, "tests/guests", folder))];
    const guests = files.filter(({ name }) => name.endsWith(".c")).map(({ name }) =>
      name.slice(0, -2)
    );
    assert.ok(guests.length > 0);
    const long = folder === "bench" || folder === "workloads";
    for (const guest of guests) {
      const [reference, compiled] = (["interpreter", long ? "jit" : "eager-jit"] as const)
        .map((engine) => guestMachine(`${folder}/${guest}`, { engine }));
      for (const count of long ? LONG_COUNTS : COUNTS) {
        const expected = stateAt(reference, count);
        const actual = stateAt(compiled, count);
        assert.deepEqual({ guest, count, ...actual }, { guest, count, ...expected });
        if (expected.result !== "limit") break;
      }
    }
  });
}
