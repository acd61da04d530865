/**
 * Notices writes to the page tables that TLB entries came from, and marks those entries suspect.
 * The next use of a suspect entry walks again, which is how a stale translation is caught.
 */

import { PAGE_SIZE } from "./address.ts";
import { HOLDS_TABLE } from "./backing.ts";
import { LARGE, type PageWalker, PRESENT } from "./page_walk.ts";
import type { PhysicalMemory } from "./physical.ts";
import type { Tlb } from "./tlb.ts";

/** After so many writes with no walk between them, a frame is being refilled or is no table now. */
const PATIENCE = 32;

/** How a frame has served: as a last-level table of 64-bit entries, or in any other way. */
const LAST_LEVEL = 1;
const OTHER_LEVEL = 2;

export class TableGuard {
  readonly #memory: PhysicalMemory;
  readonly #tlbs: readonly Tlb[];
  /** By pointer / 4096. */
  readonly #roles: Uint8Array;
  readonly #writes: Uint8Array;

  constructor(memory: PhysicalMemory, tlbs: readonly Tlb[]) {
    this.#memory = memory;
    this.#tlbs = tlbs;
    this.#roles = new Uint8Array(memory.arena.u8.length / PAGE_SIZE);
    this.#writes = new Uint8Array(this.#roles.length);
    memory.backing.onTableWrite = (pointer, length) => this.#beforeWrite(pointer, length);
  }

  /** Guards the tables behind a slot that was just filled or checked. */
  rely(tlb: Tlb, slot: number, walker: PageWalker, wide: boolean): void {
    tlb.trust(slot, walker);
    for (let i = 0; i < walker.depth; i++) {
      const pointer = tlb.sources[4 * slot + i];
      const last = i === 0 && wide && !(walker.rights & LARGE);
      this.#roles[pointer >>> 12] |= last ? LAST_LEVEL : OTHER_LEVEL;
      this.#writes[pointer >>> 12] = 0;
      this.#memory.backing.guard(pointer, HOLDS_TABLE);
    }
  }

  #beforeWrite(pointer: number, length: number): void {
    const frame = pointer >>> 12;
    const entry = pointer - (pointer & 7);
    if (++this.#writes[frame] > PATIENCE || pointer + length > entry + 8) {
      this.#roles[frame] = 0;
      this.#memory.backing.unguard(pointer, HOLDS_TABLE);
      return this.#distrustRange(frame * PAGE_SIZE, PAGE_SIZE);
    }
    // Nothing trusted can rest on an entry that is not present. These 8 bytes may be two entries.
    const { u8 } = this.#memory.arena;
    if (!((u8[entry] | u8[entry + 4]) & PRESENT)) return;
    if (this.#roles[frame] !== LAST_LEVEL) return this.#distrustRange(entry, 8);
    for (const tlb of this.#tlbs) {
      for (let slot = (entry & 0xfff) >> 3; slot < tlb.size; slot += 512) {
        if (tlb.sources[4 * slot] === entry) tlb.distrust(slot);
      }
    }
  }

  #distrustRange(start: number, length: number): void {
    for (const tlb of this.#tlbs) {
      const { sources, used } = tlb;
      for (let i = 0; i < used.length; i++) {
        const slot = used[i];
        for (let source = 4 * slot; source < 4 * slot + 4; source++) {
          if (sources[source] >= start && sources[source] < start + length) tlb.distrust(slot);
        }
      }
    }
  }
}
