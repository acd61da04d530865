/** The compiler's passes, in order. */

import type { Compiled } from "./cache.ts";
import { fileError } from "./errors.ts";

/** Compiles the program whose entry file has the absolute path `entry`. */
export function compile(entry: string): Compiled {
  throw fileError(entry, "the compiler has no passes yet", "boot a ready-made image");
}
