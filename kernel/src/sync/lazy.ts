/** A static that is made on first use, for what can't be made while modules are still starting. */

import { withoutInterrupts } from "../cpu/interrupt_flag.ts";

/** Calls its maker once, even if a handler asks at the same time. */
export class Lazy<T extends object> {
  #value: T | null = null;

  constructor(private readonly make: () => T) {}

  get value(): T {
    return this.#value ?? withoutInterrupts(() => this.#value ??= this.make());
  }
}
