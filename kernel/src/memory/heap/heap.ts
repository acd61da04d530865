/** The kernel's heap: one allocator behind a lock, over pages that `initMemory` maps. */

import { assert, callSite, panic } from "../../../runtime/mod.ts";
import { Spinlock } from "../../sync/spinlock.ts";
import { Allocator } from "./allocator.ts";

/** Any unused address would do. This one is easy to recognize. */
export const HEAP_START = 0x4444_4444_0000n;
/** In bytes. */
export const HEAP_SIZE = 256 * 1024;

/** Wraps another allocator, and counts. */
export class Heap extends Allocator {
  blocks = 0;
  bytes = 0;
  readonly #inner = new Spinlock<Allocator | null>(null);

  /** Chooses the allocator. */
  use(allocator: Allocator): void {
    using inner = this.#inner.lock();
    assert(this.blocks === 0, "the heap's allocator can't change while blocks are in use");
    inner.value = allocator;
  }

  override allocate(size: number, alignment: number): bigint | null {
    assert(size >= 0, "a size can't be negative");
    assert(
      alignment > 0 && (alignment & alignment - 1) === 0,
      "an alignment must be a power of two",
    );
    using inner = this.#inner.lock();
    const address = (inner.value ?? panic("there is no heap before initMemory")).allocate(
      size,
      alignment,
    );
    if (address !== null) {
      this.blocks++;
      this.bytes += size;
    }
    return address;
  }

  override deallocate(address: bigint, size: number, alignment: number): void {
    using inner = this.#inner.lock();
    inner.value!.deallocate(address, size, alignment);
    this.blocks--;
    this.bytes -= size;
  }
}

/** The one heap. */
export const heap: Heap = new Heap();

/** For where an allocation of `size` bytes gave null and the kernel can't do without. */
export function outOfMemory(size: number, site: string = callSite()): never {
  panic(
    `out of memory: the heap has no room for ${size} bytes; ${heap.bytes} of ${HEAP_SIZE} are in use`,
    site,
  );
}
