/** Finds what covers an address. Inside symbols, addresses are signed numbers, like a `Linear`. */

/** The addresses from `start` up to `end`. */
export interface Range {
  start: number;
  end: number;
}

export function covers({ start, end }: Range, address: number): boolean {
  return address >= start && address < end;
}

/** The index of the last of the sorted items that starts at or before an address; -1 if none. */
export function lastAtOrBefore(items: readonly { start: number }[], address: number): number {
  let low = 0;
  for (let high = items.length; low < high;) {
    const middle = (low + high) >>> 1;
    if (items[middle].start <= address) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** Ranges that may overlap. */
export class Intervals<T extends Range> {
  readonly items: readonly T[];
  /** The furthest end of any item up to each index, which bounds a search. */
  readonly #reach: number[] = [];

  constructor(items: readonly T[]) {
    this.items = items.toSorted((a, b) => a.start - b.start);
    let reach = -Infinity;
    for (const { end } of this.items) this.#reach.push(reach = Math.max(reach, end));
  }

  /** Of the items that cover an address, the one that starts last. */
  at(address: number): T | undefined {
    for (let i = lastAtOrBefore(this.items, address); this.#reach[i] > address; i--) {
      if (this.items[i].end > address) return this.items[i];
    }
    return undefined;
  }
}
