/** A growing list on the heap. */

import { callSite, panic, readValue, writeValue } from "../../../runtime/mod.ts";
import { VALUE_SIZE } from "./box.ts";
import { heap, outOfMemory } from "./heap.ts";

const FIRST_CAPACITY = 4;

/** Doubles its block whenever that is full, so that a push takes constant time on average. */
export class Vec<T> {
  #address = 0n;
  #length = 0;
  #capacity = 0;

  get length(): number {
    return this.#length;
  }

  get capacity(): number {
    return this.#capacity;
  }

  get(index: number, site: string = callSite()): T {
    return readValue<T>(this.#addressOf(index, site));
  }

  set(index: number, value: T, site: string = callSite()): void {
    writeValue(this.#addressOf(index, site), value);
  }

  push(value: T, site: string = callSite()): void {
    if (this.#length === this.#capacity) this.#grow(site);
    this.set(this.#length++, value);
  }

  pop(): T | null {
    if (this.#length === 0) return null;
    const last = this.get(this.#length - 1);
    this.#length--;
    return last;
  }

  /** @consumes this */
  [Symbol.dispose](): void {
    if (this.#capacity > 0) heap.deallocate(this.#address, this.#capacity * VALUE_SIZE, VALUE_SIZE);
  }

  #addressOf(index: number, site: string): bigint {
    if (index < 0 || index >= this.#length) {
      panic(`index ${index} is out of bounds for length ${this.#length}`, site);
    }
    return this.#address + BigInt(index * VALUE_SIZE);
  }

  #grow(site: string): void {
    const capacity = Math.max(FIRST_CAPACITY, 2 * this.#capacity);
    const size = capacity * VALUE_SIZE;
    const address = this.#capacity === 0
      ? heap.allocate(size, VALUE_SIZE)
      : heap.reallocate(this.#address, this.#capacity * VALUE_SIZE, VALUE_SIZE, size);
    this.#address = address ?? outOfMemory(size, site);
    this.#capacity = capacity;
  }
}
