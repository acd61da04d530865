/**
 * A direct-mapped TLB of 4 KiB translations. An entry stays, however stale, until it is displaced
 * or the guest invalidates it. A buggy guest can see that, so the entries are part of the state.
 */

import { PAGE_SIZE } from "./address.ts";
import { GIGANTIC, GLOBAL, LARGE, pageSizeOf, type PageWalker } from "./page_walk.ts";

/** Page, frame and rights of each entry, as doubles, in the order of their slots. */
export type TlbState = Uint8Array;

/** Pieces of large pages are counted by 4 MiB region, so that `invlpg` seldom has to search. */
const REGIONS = 1024;

export class Tlb {
  /** By slot. Rights are 0 in an empty slot. */
  readonly pages: Float64Array;
  readonly frames: Float64Array;
  readonly rights: Uint16Array;
  /** Set when the entries behind a translation may have changed. It is not part of the state. */
  readonly suspect: Uint8Array;
  /** Four for each slot: pointers to those entries, the last level first; 0 where there is none. */
  readonly sources: Uint32Array;

  /** The slots that may be in use, so that a flush costs only what was filled. */
  readonly #used: Uint16Array;
  readonly #listed: Uint8Array;
  #usedCount = 0;
  readonly #largePieces = new Uint16Array(REGIONS);
  #giganticPieces = 0;

  /** `forget` drops whatever was derived from a slot. */
  constructor(readonly size: number, readonly forget: (slot: number) => void) {
    this.pages = new Float64Array(size);
    this.frames = new Float64Array(size);
    this.rights = new Uint16Array(size);
    this.suspect = new Uint8Array(size);
    this.sources = new Uint32Array(4 * size);
    this.#used = new Uint16Array(size);
    this.#listed = new Uint8Array(size);
  }

  slotOf(page: number): number {
    return page & (this.size - 1);
  }

  /** The slots that may be in use. */
  get used(): Uint16Array {
    return this.#used.subarray(0, this.#usedCount);
  }

  fill(page: number, frame: number, rights: number): void {
    const slot = this.slotOf(page);
    this.drop(slot);
    this.pages[slot] = page;
    this.frames[slot] = frame;
    this.rights[slot] = rights;
    this.#countPiece(slot, 1);
    if (this.#listed[slot]) return;
    this.#listed[slot] = 1;
    this.#used[this.#usedCount++] = slot;
  }

  /** Notes that a slot agrees with the entries of a walk. */
  trust(slot: number, { memory, depth, entries }: PageWalker): void {
    this.suspect[slot] = 0;
    for (let i = 0; i < 4; i++) {
      this.sources[4 * slot + i] = i < depth ? memory.pointer(entries[depth - 1 - i]) : 0;
    }
  }

  distrust(slot: number): void {
    this.suspect[slot] = 1;
    this.forget(slot);
  }

  drop(slot: number): void {
    if (this.rights[slot] === 0) return;
    this.#countPiece(slot, -1);
    this.rights[slot] = 0;
    this.forget(slot);
  }

  /** Drops the translation of a page, and all of a large page that holds it. */
  invalidate(page: number): void {
    if (this.pages[this.slotOf(page)] === page) this.drop(this.slotOf(page));
    if (this.#giganticPieces === 0 && this.#largePieces[regionOf(page)] === 0) return;
    for (const slot of this.used) {
      const rights = this.rights[slot];
      const span = pageSizeOf(rights) / PAGE_SIZE;
      if (rights & LARGE && Math.floor(this.pages[slot] / span) === Math.floor(page / span)) {
        this.drop(slot);
      }
    }
  }

  flush(keepGlobal: boolean): void {
    let kept = 0;
    for (let i = 0; i < this.#usedCount; i++) {
      const slot = this.#used[i];
      if (keepGlobal && this.rights[slot] & GLOBAL) {
        this.#used[kept++] = slot;
      } else {
        this.drop(slot);
        this.#listed[slot] = 0;
      }
    }
    this.#usedCount = kept;
  }

  save(): TlbState {
    const slots = this.used.filter((slot) => this.rights[slot] !== 0).sort();
    const saved = new Float64Array(3 * slots.length);
    slots.forEach((slot, i) => {
      saved[3 * i] = this.pages[slot];
      saved[3 * i + 1] = this.frames[slot];
      saved[3 * i + 2] = this.rights[slot];
    });
    return new Uint8Array(saved.buffer);
  }

  load(state: TlbState): void {
    this.flush(false);
    const saved = new Float64Array(new Uint8Array(state).buffer);
    for (let i = 0; i < saved.length; i += 3) {
      this.fill(saved[i], saved[i + 1] - saved[i + 1] % PAGE_SIZE, saved[i + 2]);
      this.suspect[this.slotOf(saved[i])] = 1;
    }
  }

  #countPiece(slot: number, change: number): void {
    const rights = this.rights[slot];
    if (rights & GIGANTIC) this.#giganticPieces += change;
    else if (rights & LARGE) this.#largePieces[regionOf(this.pages[slot])] += change;
  }
}

function regionOf(page: number): number {
  return (page >> 10) & (REGIONS - 1);
}
