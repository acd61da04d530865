/** tests/guests/bench/sort.c, line for line. */

import { ExitCode, exitEmulator } from "../../../kernel/src/cpu/power.ts";

const COUNT = 1_000_000;
const items = new BigUint64Array(COUNT);
let state = 7n;

function nextRandom(): bigint {
  state ^= state << 13n;
  state ^= state >> 7n;
  state ^= state << 17n;
  return state;
}

function before(a: bigint, b: bigint): boolean {
  return a < b;
}

/** @noinline */
function sort(low: number, high: number, less: (a: bigint, b: bigint) => boolean): void {
  while (low < high) {
    const pivot = items[Math.trunc((low + high) / 2)];
    let i = low, j = high;
    while (i <= j) {
      while (less(items[i], pivot)) i++;
      while (less(pivot, items[j])) j--;
      if (i > j) break;
      const swapped = items[i];
      items[i++] = items[j];
      items[j--] = swapped;
    }
    sort(low, j, less);
    low = i;
  }
}

function main(): void {
  let sum = 0n;
  for (let round = 0; round < 3; round++) {
    for (let i = 0; i < COUNT; i++) items[i] = nextRandom();
    sort(0, COUNT - 1, before);
    for (let i = 0; i < COUNT; i++) sum = sum * 31n + items[i];
  }
  console.log(`sort ${sum.toString(16).padStart(16, "0")}`);
}

main();
exitEmulator(ExitCode.Success);
