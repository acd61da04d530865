/** Remembers when the CPU strayed into memory that holds no code. By itself that is no finding. */

import type { Cpu } from "../../../cpu/cpu.ts";

/** In steps: enough for a slide through some hundreds of MiB. */
const MEMORY = 300_000_000;

export class BlankWatch {
  readonly #cpu: Cpu;
  #since = -Infinity;

  constructor(cpu: Cpu) {
    this.#cpu = cpu;
  }

  /** The count at which the CPU first met zeros, if that was lately. */
  get since(): number | undefined {
    return this.#cpu.clock.instructions - this.#since < MEMORY ? this.#since : undefined;
  }

  note(): void {
    this.#since = this.since ?? this.#cpu.clock.instructions;
  }
}
