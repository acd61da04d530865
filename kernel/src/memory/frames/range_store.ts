/** Where free ranges are written down, and the fixed array that does so before there is a heap. */

import { panic } from "../../../runtime/mod.ts";

/** Ranges that do not overlap, known by their starts. */
export interface RangeStore {
  /** Adds a range, or changes the end of the one with this start. */
  set(start: number, end: number): void;
  delete(start: number): void;
  endOf(start: number): number;
  /** The greatest start that is not above `position`. */
  startAtOrBelow(position: number): number | null;
  /** The least start that is above `position`. */
  startAbove(position: number): number | null;
}

const CAPACITY = 32;

/** A few ranges, in no order. */
export class RangeArray implements RangeStore {
  readonly #starts = new BigUint64Array(CAPACITY);
  readonly #ends = new BigUint64Array(CAPACITY);
  #count = 0;

  set(start: number, end: number): void {
    const index = this.#indexOf(start);
    if (index === CAPACITY) panic("too many free ranges of frames before the heap exists");
    if (index === this.#count) this.#count++;
    this.#starts[index] = BigInt(start);
    this.#ends[index] = BigInt(end);
  }

  delete(start: number): void {
    const index = this.#indexOf(start);
    this.#count--;
    this.#starts[index] = this.#starts[this.#count];
    this.#ends[index] = this.#ends[this.#count];
  }

  endOf(start: number): number {
    return Number(this.#ends[this.#indexOf(start)]);
  }

  startAtOrBelow(position: number): number | null {
    return this.#nearest((start) => position - start);
  }

  startAbove(position: number): number | null {
    return this.#nearest((start) => start - position - 1);
  }

  /** The start with the least distance that is not negative. */
  #nearest(distance: (start: number) => number): number | null {
    let best: number | null = null;
    for (let index = 0; index < this.#count; index++) {
      const start = Number(this.#starts[index]);
      if (distance(start) >= 0 && (best === null || distance(start) < distance(best))) best = start;
    }
    return best;
  }

  #indexOf(start: number): number {
    let index = 0;
    while (index < this.#count && this.#starts[index] !== BigInt(start)) index++;
    return index;
  }
}
