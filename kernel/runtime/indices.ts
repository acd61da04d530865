/** How the methods of strings and arrays take the positions that they are given. */

/** `index`, held between 0 and `length`. */
export function clamp(index: number, length: number): number {
  return Math.max(0, Math.min(index, length));
}

/** The same, where a negative index counts from the end. */
export function fromEitherEnd(index: number, length: number): number {
  return clamp(index < 0 ? length + index : index, length);
}
