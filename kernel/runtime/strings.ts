/** What the operators, `for…of` and `String` do with strings. */

import { reinterpret } from "./internals.ts";
import { panic } from "./panic.ts";
import { character, isPresent, unitAt } from "./text_nodes.ts";

/** Whether `part` stands in `text` at `start`. */
export function matchesAt(text: string, part: string, start: number): boolean {
  if (start < 0 || start + part.length > text.length) return false;
  for (let index = 0; index < part.length; index++) {
    if (unitAt(text, start + index) !== unitAt(part, index)) return false;
  }
  return true;
}

/** `a === b`, where either may be null or undefined. */
export function equal(a: string, b: string): boolean {
  if (reinterpret<bigint>(a) === reinterpret<bigint>(b)) return true;
  return isPresent(a) && isPresent(b) && a.length === b.length && matchesAt(a, b, 0);
}

/** Negative if `a < b`, positive if `a > b`. */
export function compare(a: string, b: string): number {
  for (let index = 0; index < a.length && index < b.length; index++) {
    const difference = unitAt(a, index) - unitAt(b, index);
    if (difference !== 0) return difference;
  }
  return a.length - b.length;
}

/** The code point that starts at an index in bounds. */
export function pointAt(text: string, index: number): number {
  const high = unitAt(text, index);
  if (high >> 10 !== 0xd800 >> 10 || index + 1 === text.length) return high;
  const low = unitAt(text, index + 1);
  return low >> 10 === 0xdc00 >> 10 ? 0x10000 + ((high & 0x3ff) << 10 | low & 0x3ff) : high;
}

/**
 * The same as a string.
 * @inline
 */
export function characterAt(text: string, index: number): string {
  return character(pointAt(text, index));
}

/** @inline */
export function fromCharCode(unit: number): string {
  return character(unit & 0xffff);
}

/** @inline */
export function fromCodePoint(codePoint: number): string {
  if (codePoint < 0 || codePoint > 0x10ffff) panic(`${codePoint} is not a code point`);
  return character(codePoint);
}
