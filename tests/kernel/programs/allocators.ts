/** The kernel's allocators under seeded random operations. Any overlap is a panic. */

import { assert, read8, staticMemory, write8 } from "../../../kernel/runtime/mod.ts";
import { RegionType } from "../../../kernel/src/boot/information.ts";
import { type Frame, physical } from "../../../kernel/src/memory/address.ts";
import type { Frames, State } from "../../../kernel/src/memory/frames/frames.ts";
import { RangeFrameAllocator } from "../../../kernel/src/memory/frames/range_allocator.ts";
import { RangeTree } from "../../../kernel/src/memory/frames/range_tree.ts";
import type { Allocator } from "../../../kernel/src/memory/heap/allocator.ts";
import { BumpAllocator } from "../../../kernel/src/memory/heap/bump.ts";
import { FixedSizeBlockAllocator } from "../../../kernel/src/memory/heap/fixed_size_block.ts";
import { LinkedListAllocator } from "../../../kernel/src/memory/heap/linked_list.ts";

const ARENA_SIZE = 1 << 15;
const ARENA = staticMemory(ARENA_SIZE, 4096);
const STEPS = 3000;

let state = 2463534242;
let digest = 0;

function below(limit: number): number {
  state ^= state << 13;
  state ^= state >>> 17;
  state ^= state << 5;
  return (state >>> 0) % limit;
}

/** Every result goes into the digest, so that equal output means equal behaviour. */
function observe(value: number): void {
  digest = Math.imul(digest, 31) + value | 0;
}

/** Flips each unit of a range, which must be all free or all taken. */
function flip(taken: Uint8Array, start: number, count: number, to: number): void {
  for (let unit = start; unit < start + count; unit++) {
    assert(taken[unit] !== to, "two ranges overlap");
    taken[unit] = to;
  }
}

function exerciseHeap(name: string, heap: Allocator): void {
  const taken = new Uint8Array(ARENA_SIZE);
  const live: { address: bigint; size: number; alignment: number; mark: number }[] = [];
  let refusals = 0;
  const keep = (address: bigint, size: number, alignment: number) => {
    assert(address % BigInt(alignment) === 0n, "a block is misaligned");
    flip(taken, Number(address - ARENA), size, 1);
    observe(Number(address - ARENA));
    const mark = 1 + below(255);
    write8(address, mark);
    write8(address + BigInt(size - 1), mark);
    live.push({ address, size, alignment, mark });
  };
  for (let step = 0; step < STEPS || live.length > 0; step++) {
    const wanted = 1 + below(below(8) === 0 ? 3000 : 100);
    const isGrowing = step < STEPS && below(10) < (step % 600 < 300 ? 8 : 1);
    if (isGrowing || live.length === 0) {
      const alignment = 1 << below(9);
      const address = heap.allocate(wanted, alignment);
      if (address === null) refusals++;
      else keep(address, wanted, alignment);
      continue;
    }
    const [{ address, size, alignment, mark }] = live.splice(below(live.length), 1);
    assert(
      read8(address) === mark && read8(address + BigInt(size - 1)) === mark,
      "a block was overwritten",
    );
    flip(taken, Number(address - ARENA), size, 0);
    const moved = below(6) === 0 ? heap.reallocate(address, size, alignment, wanted) : null;
    if (moved === null) heap.deallocate(address, size, alignment);
    else {
      assert(read8(moved) === mark, "a moved block lost its content");
      keep(moved, wanted, alignment);
    }
  }
  assert(heap.allocate(ARENA_SIZE, 1) === ARENA, "not all memory came back");
  console.log(name, refusals, digest);
}

function exerciseFrames(): void {
  const frames = new RangeFrameAllocator([
    { start: physical(0n), end: physical(0x9f_c00n), type: RegionType.Usable },
    { start: physical(0x10_0000n), end: physical(0x40_0000n), type: RegionType.Usable },
  ], 16 as Frame);
  const total = frames.general.frameCount;
  const taken = new Uint8Array(2048);
  const live: Frames<State.Allocated>[] = [];
  for (let step = 0; step < STEPS || live.length > 0; step++) {
    if (step === 40) frames.useHeap(new LinkedListAllocator(ARENA, ARENA_SIZE));
    if (live.length === 0 || (step < STEPS && below(2) === 0)) {
      const [start, count] = [below(1100) as Frame, 1 + below(12)];
      const owned = below(2) === 0 ? frames.allocate(count) : frames.allocateAt(start, count);
      observe(owned?.start ?? -1);
      if (!owned) continue;
      flip(taken, owned.start, owned.count, 1);
      live.push(owned);
      continue;
    }
    const [owned] = live.splice(below(live.length), 1);
    const neighbour = live.findIndex((other) => other.canMerge(owned));
    if (step < STEPS && below(4) === 0) {
      live.push(...owned.splitAt((owned.start + below(owned.count + 1)) as Frame));
    } else if (neighbour >= 0 && below(3) === 0) live[neighbour] = live[neighbour].merge(owned);
    else {
      flip(taken, owned.start, owned.count, 0);
      owned[Symbol.dispose]();
    }
  }
  assert(frames.general.frameCount === total, "not all frames came back");
  for (const list of [frames.general, frames.reserved]) {
    list.forEach((start, end) => console.log(start, end));
  }
  console.log("frames", digest);
}

/** An AVL tree of 500 nodes is at most 12 high, and sorted input is what unbalances others. */
function exerciseTree(): void {
  const tree = new RangeTree(new LinkedListAllocator(ARENA, ARENA_SIZE));
  for (let start = 0; start < 500; start++) tree.set(2 * start, 2 * start + 1);
  assert(tree.height <= 12, "the tree is out of balance");
  for (let start = 0; start < 490; start++) tree.delete(2 * start);
  assert(tree.height <= 4, "the tree is out of balance");
  console.log("tree", tree.startAbove(0), tree.startAtOrBelow(0));
}

exerciseHeap("bump", new BumpAllocator(ARENA, ARENA_SIZE));
exerciseHeap("linked list", new LinkedListAllocator(ARENA, ARENA_SIZE));
exerciseHeap("fixed-size block", new FixedSizeBlockAllocator(ARENA, ARENA_SIZE));
exerciseFrames();
exerciseTree();
