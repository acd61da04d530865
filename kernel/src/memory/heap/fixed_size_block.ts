/**
 * An allocator that rounds small sizes up to a power of two and keeps a list of free blocks for
 * each. Any block of a list will do, so it never searches.
 */

import { read64, write64 } from "../../../runtime/mod.ts";
import { Allocator } from "./allocator.ts";
import { LinkedListAllocator } from "./linked_list.ts";

const SMALLEST_BLOCK = 16;
/** Blocks of 16 to 2,048 bytes, each aligned to its size. */
const LISTS = 8;
const END_OF_LIST = 0n;

/** The list of the smallest block that will do, or `LISTS` if none will. */
function listFor(size: number, alignment: number): number {
  let list = 0;
  while (list < LISTS && SMALLEST_BLOCK << list < Math.max(size, alignment)) list++;
  return list;
}

/** Fast, at the price of up to half of each block. New and large blocks come from a linked list. */
export class FixedSizeBlockAllocator extends Allocator {
  /** A free block starts with the address of the next. */
  readonly #heads = new BigUint64Array(LISTS);
  readonly #fallback: LinkedListAllocator;

  constructor(start: bigint, size: number) {
    super();
    this.#fallback = new LinkedListAllocator(start, size);
  }

  override allocate(size: number, alignment: number): bigint | null {
    const list = listFor(size, alignment);
    if (list === LISTS) return this.#allocateAfresh(size, alignment);
    const block = this.#heads[list];
    if (block === END_OF_LIST) {
      return this.#allocateAfresh(SMALLEST_BLOCK << list, SMALLEST_BLOCK << list);
    }
    this.#heads[list] = read64(block);
    return block;
  }

  override deallocate(address: bigint, size: number, alignment: number): void {
    const list = listFor(size, alignment);
    if (list === LISTS) return this.#fallback.deallocate(address, size);
    write64(address, this.#heads[list]);
    this.#heads[list] = address;
  }

  /** If the fallback is out of room, it gets back the blocks that wait in the lists. */
  #allocateAfresh(size: number, alignment: number): bigint | null {
    const address = this.#fallback.allocate(size, alignment);
    if (address !== null) return address;
    for (let list = 0; list < LISTS; list++) {
      for (let block = this.#heads[list]; block !== END_OF_LIST; block = this.#heads[list]) {
        this.#heads[list] = read64(block);
        this.#fallback.deallocate(block, SMALLEST_BLOCK << list);
      }
    }
    return this.#fallback.allocate(size, alignment);
  }
}
