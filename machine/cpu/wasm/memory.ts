/** Loads and stores of the arena, as expressions and opcodes. */

import { Expr, type I32, i32, type I64, type Type } from "./expr.ts";

/** A place in the arena. The offset is free: it goes into the instruction. */
export interface Place {
  readonly base: I32;
  readonly offset: number;
}

const ZERO = i32(0);

/** The place at a fixed offset, plus a base if there is one. */
export function at(offset: number, base: I32 = ZERO): Place {
  return { base, offset };
}

/** Any load, by its opcode. */
export function load<T extends Type>(type: T, opcode: number, place: Place): Expr<T> {
  return new Expr(type, "load", opcode, place.offset, place.base);
}

/** By size in bytes. */
const LOAD_32: Record<number, number> = { 1: 0x2d, 2: 0x2f, 4: 0x28 };
const LOAD_64: Record<number, number> = { 1: 0x31, 2: 0x33, 4: 0x35, 8: 0x29 };
const STORE_32: Record<number, number> = { 1: 0x3a, 2: 0x3b, 4: 0x36 };
const STORE_64: Record<number, number> = { 1: 0x3c, 2: 0x3d, 4: 0x3e, 8: 0x37 };
const STORE_WHOLE = { f32: 0x38, f64: 0x39, v128: 0xfd000b } as const;

/** Loads `size` bytes, unsigned. */
export function load32(place: Place, size = 4): I32 {
  return load("i32", LOAD_32[size], place);
}

/** Loads `size` bytes, unsigned. */
export function load64(place: Place, size = 8): I64 {
  return load("i64", LOAD_64[size], place);
}

export function loadDouble(place: Place): Expr<"f64"> {
  return load("f64", 0x2b, place);
}

/** The opcode that stores a value whole, or the low `size` bytes of an integer. */
export function storeOpcode(type: Type, size?: number): number {
  if (type === "i32") return STORE_32[size ?? 4];
  return type === "i64" ? STORE_64[size ?? 8] : STORE_WHOLE[type];
}
