/** The free frames of one sort of region. Ranges that touch are always kept as one. */

import { assert } from "../../../runtime/mod.ts";
import { after, type Frame } from "../address.ts";
import { type FrameHome, Frames, type State } from "./frames.ts";
import { RangeArray, type RangeStore } from "./range_store.ts";

/** Hands out ranges as `Frames`, and takes them back. */
export class FreeList implements FrameHome {
  #ranges: RangeStore = new RangeArray();
  #frameCount = 0;

  get frameCount(): number {
    return this.#frameCount;
  }

  /** Shows `visit` each free range, lowest first. */
  forEach(visit: (start: Frame, end: Frame) => void): void {
    const ranges = this.#ranges;
    for (let start = ranges.startAbove(-1); start !== null; start = ranges.startAbove(start)) {
      visit(start as Frame, ranges.endOf(start) as Frame);
    }
  }

  /** Keeps the ranges in `store` from now on. */
  moveTo(store: RangeStore): void {
    this.forEach((start, end) => store.set(start, end));
    this.#ranges = store;
  }

  /** Adds frames that nobody owns, joining them with both neighbours. */
  add(start: Frame, end: Frame): void {
    if (start >= end) return;
    const ranges = this.#ranges;
    const below = ranges.startAtOrBelow(end - 1);
    assert(below === null || ranges.endOf(below) <= start, "these frames are already free");
    const touchesAbove = ranges.startAbove(start) === end;
    const last = touchesAbove ? ranges.endOf(end) : end;
    if (touchesAbove) ranges.delete(end);
    ranges.set(below !== null && ranges.endOf(below) === start ? below : start, last);
    this.#frameCount += end - start;
  }

  /** @consumes frames */
  takeBack(frames: Frames<State.Free>): void {
    const { end } = frames;
    this.add(frames.leak(), end);
  }

  /** The lowest `count` frames in a row that are free. */
  takeAnywhere(count: number): Frames<State.Free> | null {
    const ranges = this.#ranges;
    let start = ranges.startAbove(-1);
    while (start !== null && ranges.endOf(start) - start < count) start = ranges.startAbove(start);
    return start === null ? null : this.takeAt(start as Frame, count);
  }

  /** These very frames, if all of them are free. */
  takeAt(first: Frame, count: number): Frames<State.Free> | null {
    assert(count > 0, "at least one frame must be asked for");
    const ranges = this.#ranges;
    const last = after(first, count);
    const start = ranges.startAtOrBelow(first);
    if (start === null || ranges.endOf(start) < last) return null;
    const end = ranges.endOf(start);
    if (start < first) ranges.set(start, first);
    else ranges.delete(start);
    if (last < end) ranges.set(last, end);
    this.#frameCount -= count;
    return Frames.fromFreeRange(first, last, this);
  }
}
