/** A value on the heap with several owners. The last of them to be disposed of frees it. */

import {
  addressOf,
  callSite,
  readValue,
  struct,
  type StructOf,
  writeValue,
} from "../../../runtime/mod.ts";
import { VALUE_SIZE } from "./box.ts";
import { heap, outOfMemory } from "./heap.ts";

/** The value follows it. */
const Header = struct({ owners: "u64" });
const BLOCK_SIZE = Header.size + VALUE_SIZE;

/** One owner's handle. */
export class Rc<T> {
  private constructor(private readonly header: StructOf<typeof Header>) {}

  /** @inline */
  static of<T>(value: T, site: string = callSite()): Rc<T> {
    const address = heap.allocate(BLOCK_SIZE, VALUE_SIZE) ?? outOfMemory(BLOCK_SIZE, site);
    Header.at(address).owners = 1n;
    writeValue(address + BigInt(Header.size), value);
    return new Rc(Header.at(address));
  }

  get value(): T {
    return readValue<T>(addressOf(this.header) + BigInt(Header.size));
  }

  get owners(): number {
    return Number(this.header.owners);
  }

  /** @inline */
  clone(): Rc<T> {
    this.header.owners++;
    return new Rc(this.header);
  }

  /** @consumes this */
  [Symbol.dispose](): void {
    if (--this.header.owners === 0n) {
      heap.deallocate(addressOf(this.header), BLOCK_SIZE, VALUE_SIZE);
    }
  }
}
