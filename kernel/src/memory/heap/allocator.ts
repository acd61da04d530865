/** The interface of heap allocators. The caller remembers each block's size and alignment. */

import { read8, write8 } from "../../../runtime/mod.ts";

/** Hands out blocks of one range of memory. Alignments are powers of two. */
export abstract class Allocator {
  /** The address of a block, or null if there is no room. */
  abstract allocate(size: number, alignment: number): bigint | null;

  abstract deallocate(address: bigint, size: number, alignment: number): void;

  allocateZeroed(size: number, alignment: number): bigint | null {
    const address = this.allocate(size, alignment);
    if (address === null) return null;
    for (let offset = 0n; offset < BigInt(size); offset++) write8(address + offset, 0);
    return address;
  }

  /** A block of `newSize` that starts with the same bytes. On null, the old block is untouched. */
  reallocate(address: bigint, size: number, alignment: number, newSize: number): bigint | null {
    const moved = this.allocate(newSize, alignment);
    if (moved === null) return null;
    const kept = BigInt(Math.min(size, newSize));
    for (let offset = 0n; offset < kept; offset++) write8(moved + offset, read8(address + offset));
    this.deallocate(address, size, alignment);
    return moved;
  }
}
