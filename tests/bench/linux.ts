/** Debian's Linux, from power-on to user space and off again. */

import assert from "node:assert/strict";
import { prepareLinux } from "../compat/linux.ts";
import { compare, longmode, printRow, qemu } from "./measure.ts";

export async function run(): Promise<void> {
  const { flags } = prepareLinux("poweroff");
  const { ours, theirs, ratio } = await compare(longmode(flags), qemu(flags), (...runs) => {
    for (const { status, output } of runs) {
      assert.ok(status === 0 && output.includes("user space is up"), output.slice(-2000));
    }
  });
  printRow("", "Longmode", "QEMU", "ratio");
  printRow("seconds", ours.seconds, theirs.seconds, ratio);
  printRow("peak MiB", ours.peakMiB, theirs.peakMiB, ours.peakMiB / theirs.peakMiB);
}
