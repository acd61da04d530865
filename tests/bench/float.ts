/** x87 and SSE workloads on Longmode and on QEMU, as whole processes with default flags. */

import assert from "node:assert/strict";
import { buildGuest, GUEST_FLAGS } from "../support/guests.ts";
import { compare, longmode, printRow, qemu } from "./measure.ts";

export async function run(): Promise<void> {
  printRow("seconds", "Longmode", "QEMU", "ratio");
  for (const name of ["doubles", "vectors", "text", "x87"]) {
    const flags = ["-kernel", buildGuest(`float/${name}`).elf32, ...GUEST_FLAGS];
    // QEMU's default CPU stops at SSE3.
    const peer = qemu(["-cpu", "Nehalem", ...flags]);
    const { ours, theirs, ratio } = await compare(longmode(flags), peer, (ours, theirs) => {
      assert.deepEqual([ours.status, theirs.status, ours.output], [33, 33, theirs.output], name);
    });
    printRow(name, ours.seconds, theirs.seconds, ratio);
  }
}
