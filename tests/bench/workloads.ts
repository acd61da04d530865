/** The C workloads on Longmode and on QEMU, as whole processes with default flags. */

import assert from "node:assert/strict";
import { buildGuest, GUEST_FLAGS } from "../support/guests.ts";
import {
  compare,
  type Comparison,
  geometricMean,
  longmode,
  printRow,
  qemu,
  RUNS,
} from "./measure.ts";

/** The six that the headline figure is the geometric mean of. */
export const HEADLINE: readonly string[] = ["calls", "console", "hash", "paging", "sieve", "sort"];
const OTHERS = ["iterators", "scatter", "copy", "syscalls"];

/** Both must exit with success and print the same. */
export function compareGuest(file: string, runs?: number): Promise<Comparison> {
  const flags = ["-kernel", file, ...GUEST_FLAGS];
  return compare(longmode(flags), qemu(flags), (ours, theirs) => {
    assert.deepEqual([ours.status, theirs.status, ours.output], [33, 33, theirs.output], file);
  }, runs);
}

async function row(folder: string, name: string, runs?: number): Promise<Comparison> {
  const result = await compareGuest(buildGuest(`${folder}/${name}`).elf32, runs);
  printRow(name, result.ours.seconds, result.theirs.seconds, result.ratio);
  return result;
}

export async function run(): Promise<void> {
  // The first run of a checkout fills Deno's caches.
  await compareGuest(buildGuest("bench/hello").elf32, 2);
  printRow("seconds", "Longmode", "QEMU", "ratio");
  const { ours, theirs } = await row("bench", "hello", 3 * RUNS);
  const ratios = [];
  for (const name of HEADLINE) ratios.push((await row("bench", name)).ratio);
  printRow("geometric mean of six", "", "", geometricMean(ratios));
  for (const name of OTHERS) await row("workloads", name);
  printRow("hello, peak MiB", ours.peakMiB, theirs.peakMiB, ours.peakMiB / theirs.peakMiB);
}
