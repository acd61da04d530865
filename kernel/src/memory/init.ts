/** Brings up memory management: frames, then the kernel's page tables, then the heap. */

import { panic, symbolAddress } from "../../runtime/mod.ts";
import type { BootInformation } from "../boot/information.ts";
import { remapKernel } from "../boot/remap.ts";
import { type Frame, frameOf, PAGE_SIZE, pageOf, physical, virtual } from "./address.ts";
import { firstFrameFrom } from "./frames/allocator.ts";
import { RangeFrameAllocator } from "./frames/range_allocator.ts";
import type { Allocator } from "./heap/allocator.ts";
import { FixedSizeBlockAllocator } from "./heap/fixed_size_block.ts";
import { heap, HEAP_SIZE, HEAP_START } from "./heap/heap.ts";
import { Flag } from "./paging/entry.ts";
import { MappedPages } from "./paging/mapped_pages.ts";
import type { Mapper } from "./paging/mapper.ts";

/** What the kernel manages memory with. */
export interface Memory {
  frames: RangeFrameAllocator;
  mapper: Mapper;
  heapPages: MappedPages;
}

/** Makes the heap's allocator, once its memory is mapped. */
export type AllocatorMaker = (start: bigint, size: number) => Allocator;

/** Call it once. The frames of modules count as reserved. */
export function initMemory(
  { memoryMap, modules }: BootInformation,
  makeAllocator: AllocatorMaker = (start, size) => new FixedSizeBlockAllocator(start, size),
): Memory {
  const imageStart = frameOf(physical(symbolAddress("__text_start")));
  const imageEnd = firstFrameFrom(symbolAddress("__bss_end"));
  const firstGeneral = Math.max(
    imageEnd,
    ...modules.map(({ end }) => firstFrameFrom(end)),
  ) as Frame;
  const frames = new RangeFrameAllocator(memoryMap, firstGeneral);
  frames.allocateAt(imageStart, imageEnd - imageStart)!.leak();
  const heapFrames = frames.allocate(Math.ceil(HEAP_SIZE / PAGE_SIZE)) ??
    panic("there is too little RAM for the heap");

  const mapper = remapKernel(memoryMap, frames);
  const flags = Flag.Writable | Flag.NoExecute;
  const heapPages = new MappedPages(mapper, pageOf(virtual(HEAP_START)), heapFrames, flags, frames);
  heap.use(makeAllocator(HEAP_START, HEAP_SIZE));
  frames.useHeap(heap);
  return { frames, mapper, heapPages };
}
