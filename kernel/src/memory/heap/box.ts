/** One value on the heap. Every value takes 8 bytes; for an object, that is a reference to it. */

import { callSite, readValue, writeValue } from "../../../runtime/mod.ts";
import { heap, outOfMemory } from "./heap.ts";

/** The size and alignment of a value. */
export const VALUE_SIZE = 8;

/** Declared with `using`, it frees its memory at the end of the block. */
export class Box<T> {
  readonly address: bigint;

  constructor(value: T, site: string = callSite()) {
    this.address = heap.allocate(VALUE_SIZE, VALUE_SIZE) ?? outOfMemory(VALUE_SIZE, site);
    this.value = value;
  }

  get value(): T {
    return readValue<T>(this.address);
  }

  set value(value: T) {
    writeValue(this.address, value);
  }

  /** @consumes this */
  [Symbol.dispose](): void {
    heap.deallocate(this.address, VALUE_SIZE, VALUE_SIZE);
  }
}
