/**
 * Reading and changing page tables. The processor caches translations in its TLB and does not
 * notice when an entry changes, so every change here flushes its page: nobody can forget to.
 */

import { callSite, panic } from "../../../runtime/mod.ts";
import { invlpg } from "../../cpu/registers.ts";
import { type Frame, frameStart, type Page, PAGE_SIZE, pageOf, pageStart } from "../address.ts";
import { physical, type PhysicalAddress, type VirtualAddress } from "../address.ts";
import type { FrameAllocator } from "../frames/allocator.ts";
import { clearTable, ENTRIES_PER_TABLE, entryFlags, entryFrame, Flag, indexAt } from "./entry.ts";
import { readEntry, writeEntry } from "./entry.ts";

/** In bytes: what one entry of level 2 covers. */
export const HUGE_PAGE_SIZE = ENTRIES_PER_TABLE * PAGE_SIZE;

/** Why a change was not made. */
export enum PagingError {
  AlreadyMapped = "the page is already mapped",
  HugeParent = "the page is part of a huge page",
  NoFrame = "there is no frame left for a page table",
  NotMapped = "the page is not mapped",
  Misaligned = "a huge page and its frame must be aligned to 2 MiB",
}

/** Panics on an error. */
export function mustSucceed(error: PagingError | null, site: string = callSite()): void {
  if (error) panic(error, site);
}

/** A set of page tables. Entries hold physical addresses; a subclass says how to reach those. */
export abstract class Mapper {
  /** The address of the level 4 table. */
  protected abstract rootTable(): bigint;

  /** The address of the table in `frame`, to which entry `index` of `parent` points. */
  protected abstract childTable(parent: bigint, index: number, frame: Frame): bigint;

  /** Walks the tables as the processor does, showing `visit` each entry on the way. */
  translate(
    address: VirtualAddress,
    visit?: (level: number, index: number, entry: bigint) => void,
  ): PhysicalAddress | null {
    let table = this.rootTable();
    for (let level = 4;; level--) {
      const index = indexAt(pageOf(address), level);
      const entry = readEntry(table, index);
      visit?.(level, index, entry);
      if (!(entry & Flag.Present)) return null;
      if (level === 1 || entry & Flag.Huge) {
        const offsetBits = (BigInt(PAGE_SIZE) << BigInt(9 * (level - 1))) - 1n;
        return physical(frameStart(entryFrame(entry)) & ~offsetBits | address & offsetBits);
      }
      table = this.childTable(table, index, entryFrame(entry));
    }
  }

  /**
   * Maps a page. Tables that are missing on the way come from `frames`.
   * @mustUse test it for an error, or pass it to `mustSucceed`
   */
  map(page: Page, frame: Frame, flags: bigint, frames: FrameAllocator): PagingError | null {
    return this.#mapAt(1, page, frame, flags, frames);
  }

  /**
   * Maps 2 MiB with one entry.
   * @mustUse test it for an error, or pass it to `mustSucceed`
   */
  mapHuge(page: Page, frame: Frame, flags: bigint, frames: FrameAllocator): PagingError | null {
    if (page % ENTRIES_PER_TABLE !== 0 || frame % ENTRIES_PER_TABLE !== 0) {
      return PagingError.Misaligned;
    }
    return this.#mapAt(2, page, frame, flags | Flag.Huge, frames);
  }

  /** @mustUse test it for an error, or pass it to `mustSucceed` */
  unmap(page: Page): PagingError | null {
    return this.#rewrite(page, Flag.None);
  }

  /** @mustUse test it for an error, or pass it to `mustSucceed` */
  updateFlags(page: Page, flags: bigint): PagingError | null {
    return this.#rewrite(page, flags | Flag.Present);
  }

  #mapAt(
    leafLevel: number,
    page: Page,
    frame: Frame,
    flags: bigint,
    frames: FrameAllocator,
  ): PagingError | null {
    // An access needs the leave of every level, so parents allow all and the last entry decides.
    const parentFlags = Flag.Present | Flag.Writable | flags & Flag.User;
    let table = this.rootTable();
    for (let level = 4; level > leafLevel; level--) {
      const index = indexAt(page, level);
      const entry = readEntry(table, index);
      if (entry & Flag.Huge) return PagingError.HugeParent;
      const child = entry & Flag.Present ? entryFrame(entry) : frames.allocateFrame();
      if (child === null) return PagingError.NoFrame;
      if ((entry & parentFlags) !== parentFlags) {
        writeEntry(table, index, child, entryFlags(entry) | parentFlags);
      }
      table = this.childTable(table, index, child);
      if (!(entry & Flag.Present)) clearTable(table);
    }
    const index = indexAt(page, leafLevel);
    if (readEntry(table, index) & Flag.Present) return PagingError.AlreadyMapped;
    writeEntry(table, index, frame, flags | Flag.Present);
    invlpg(pageStart(page));
    return null;
  }

  #rewrite(page: Page, flags: bigint): PagingError | null {
    let table = this.rootTable();
    for (let level = 4;; level--) {
      const index = indexAt(page, level);
      const entry = readEntry(table, index);
      if (!(entry & Flag.Present)) return PagingError.NotMapped;
      if (level === 1) {
        writeEntry(table, index, flags & Flag.Present ? entryFrame(entry) : 0 as Frame, flags);
        invlpg(pageStart(page));
        return null;
      }
      if (entry & Flag.Huge) return PagingError.HugeParent;
      if (flags & ~entry & Flag.User) {
        writeEntry(table, index, entryFrame(entry), entryFlags(entry) | Flag.User);
      }
      table = this.childTable(table, index, entryFrame(entry));
    }
  }
}
