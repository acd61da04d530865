/** Structs: fixed layouts over raw memory, such as the processor's tables. */

import type { TypedArray } from "./memory.ts";
import { needsMachine, simulatedRead, simulatedWrite } from "./simulation.ts";

/** Each field's name and width, in order. There is no padding. */
export type Fields = Record<string, "u8" | "u16" | "u32" | "u64" | "i8" | "i16" | "i32">;

/** How the compiler knows a struct from an object. */
export interface StructBrand<F extends Fields> {
  readonly " fields"?: F;
}

/** A view of memory. Reading or assigning a field is one volatile access. */
export type Struct<F extends Fields> =
  & StructBrand<F>
  & { -readonly [Name in keyof F]: F[Name] extends "u64" ? bigint : number };

/** What `struct` gives. */
export interface Layout<F extends Fields> {
  /** In bytes. */
  readonly size: number;
  /** A view of the memory at `address`. It costs nothing: it is that address. */
  at(address: bigint): Struct<F>;
}

/** The type of a layout's views: `type Gate = StructOf<typeof Gate>`. */
export type StructOf<L> = L extends Layout<infer F> ? Struct<F> : never;

const ADDRESS = " address";

/**
 * Describes a layout, as in `struct({ limit: "u16", base: "u64" })`.
 * @intrinsic
 */
export function struct<const F extends Fields>(fields: F): Layout<F> {
  const prototype = {};
  let size = 0;
  for (const [name, type] of Object.entries(fields)) {
    const [offset, width] = [BigInt(size), Number(type.slice(1)) / 8];
    Object.defineProperty(prototype, name, {
      get() {
        const bits = simulatedRead(this[ADDRESS] + offset, width);
        return width === 8 ? bits : Number(type[0] === "i" ? BigInt.asIntN(width * 8, bits) : bits);
      },
      set(value: number | bigint) {
        simulatedWrite(this[ADDRESS] + offset, width, BigInt(value));
      },
    });
    size += width;
  }
  return { size, at: (address) => Object.create(prototype, { [ADDRESS]: { value: address } }) };
}

/**
 * Where a struct, or the first element of a typed array, lies.
 * @intrinsic
 */
export function addressOf(view: StructBrand<Fields> | TypedArray): bigint {
  return ADDRESS in view ? view[ADDRESS] as bigint : needsMachine("addressOf of an array");
}

/** Structs that lie one after the other. */
export class StructArray<F extends Fields> {
  constructor(readonly layout: Layout<F>, readonly address: bigint, readonly length: number) {}

  /** Panics out of bounds. */
  at(index: number): Struct<F> {
    if (index < 0 || index >= this.length) {
      throw new RangeError(`index ${index} is out of bounds for length ${this.length}`);
    }
    return this.layout.at(this.address + BigInt(index * this.layout.size));
  }
}
