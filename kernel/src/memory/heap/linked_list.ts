/**
 * An allocator that keeps its list of holes in the holes themselves. The list is in order of
 * address, so that a freed block can be joined with its neighbours.
 */

import { addressOf, struct, type StructOf } from "../../../runtime/mod.ts";
import { alignUp } from "../address.ts";
import { Allocator } from "./allocator.ts";

const Hole = struct({ size: "u64", next: "u64" });
type Hole = StructOf<typeof Hole>;

const END_OF_LIST = 0n;

/** Blocks are multiples of a hole's header, so that whatever is left over can hold one. */
function blockSize(size: number): bigint {
  return alignUp(BigInt(Math.max(size, 1)), Hole.size);
}

/** Reuses all memory, but may have to walk the whole list. */
export class LinkedListAllocator extends Allocator {
  #first = END_OF_LIST;

  constructor(start: bigint, size: number) {
    super();
    const aligned = alignUp(start, Hole.size);
    const end = start + BigInt(size) & ~BigInt(Hole.size - 1);
    if (end > aligned) this.#addHole(aligned, end);
  }

  override allocate(size: number, alignment: number): bigint | null {
    let previous: Hole | null = null;
    for (let at = this.#first; at !== END_OF_LIST; at = previous.next) {
      const hole = Hole.at(at);
      const holeEnd = at + hole.size;
      const start = alignUp(at, alignment);
      const end = start + blockSize(size);
      if (end <= holeEnd) {
        const rest = end < holeEnd ? writeHole(end, holeEnd, hole.next) : hole.next;
        this.#link(previous, start > at ? writeHole(at, start, rest) : rest);
        return start;
      }
      previous = hole;
    }
    return null;
  }

  override deallocate(address: bigint, size: number): void {
    this.#addHole(address, address + blockSize(size));
  }

  #addHole(start: bigint, end: bigint): void {
    let previous: Hole | null = null;
    let next = this.#first;
    while (next !== END_OF_LIST && next < start) {
      previous = Hole.at(next);
      next = previous.next;
    }
    if (next === end) {
      end += Hole.at(next).size;
      next = Hole.at(next).next;
    }
    if (previous && addressOf(previous) + previous.size === start) {
      writeHole(addressOf(previous), end, next);
    } else this.#link(previous, writeHole(start, end, next));
  }

  #link(previous: Hole | null, next: bigint): void {
    if (previous) previous.next = next;
    else this.#first = next;
  }
}

function writeHole(start: bigint, end: bigint, next: bigint): bigint {
  const hole = Hole.at(start);
  hole.size = end - start;
  hole.next = next;
  return start;
}
