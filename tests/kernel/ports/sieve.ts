/** tests/guests/bench/sieve.c, line for line. */

import { ExitCode, exitEmulator } from "../../../kernel/src/cpu/power.ts";

const LIMIT = 4_000_000;
const composite = new Uint8Array(LIMIT);

function main(): void {
  let primes = 0;
  for (let round = 0; round < 100; round++) {
    for (let i = 0; i < LIMIT; i++) composite[i] = 0;
    for (let i = 2; i < LIMIT; i++) {
      if (composite[i]) continue;
      primes++;
      for (let j = i * i; j < LIMIT; j += i) composite[j] = 1;
    }
  }
  console.log(`sieve ${primes.toString(16).padStart(16, "0")}`);
}

main();
exitEmulator(ExitCode.Success);
