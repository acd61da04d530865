/** The simplest allocator: a pointer that only moves up, until every block has been freed. */

import { alignUp } from "../address.ts";
import { Allocator } from "./allocator.ts";

/** Very fast, but one long-lived block keeps all other memory from being reused. */
export class BumpAllocator extends Allocator {
  #next: bigint;
  #blocks = 0;

  constructor(private readonly start: bigint, private readonly size: number) {
    super();
    this.#next = start;
  }

  override allocate(size: number, alignment: number): bigint | null {
    const address = alignUp(this.#next, alignment);
    if (address + BigInt(size) > this.start + BigInt(this.size)) return null;
    this.#next = address + BigInt(size);
    this.#blocks++;
    return address;
  }

  override deallocate(): void {
    if (--this.#blocks === 0) this.#next = this.start;
  }
}
