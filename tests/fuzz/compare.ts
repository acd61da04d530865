/** What the fuzzers hold a machine to. */

import assert from "node:assert/strict";
import type { Machine } from "../../machine/machine.ts";
import { OPEN_BUS } from "../../machine/memory/arena.ts";

/** Fails on what a snapshot could not hold, and on NaN, the trace of a read outside an array. */
function assertPlain(value: unknown, path: string): void {
  if (value === undefined || Number.isNaN(value)) assert.fail(`${path} is ${value}`);
  if (typeof value !== "object" || value === null || value instanceof Uint8Array) return;
  for (const [name, inner] of Object.entries(value)) assertPlain(inner, `${path}.${name}`);
}

/** The state is plain data, and no store has escaped into the page that stands for empty space. */
export function assertSound(machine: Machine): void {
  assertPlain(machine.save(), "state");
  const openBus = machine.memory.arena.i32.subarray(OPEN_BUS / 4, OPEN_BUS / 4 + 1024);
  assert.ok(openBus.every((word) => word === -1), "a store reached the open bus");
}

/** Compares all state, and each page that either machine has written since the last call. */
export function assertSame(actual: Machine, expected: Machine): void {
  const [ours, theirs] = [actual.save(), expected.save()];
  assert.deepEqual(ours.ending, theirs.ending);
  for (const name in theirs.parts) {
    assert.deepEqual({ [name]: ours.parts[name] }, { [name]: theirs.parts[name] });
  }
  for (const page of new Set([actual, expected].flatMap(({ memory }) => memory.takeDirtyPages()))) {
    const [a, b] = [actual.memory.page(page), expected.memory.page(page)];
    const at = a.findIndex((byte, i) => byte !== b[i]);
    assert.equal(at, -1, `the byte at 0x${(page * 4096 + at).toString(16)} differs`);
  }
}
