/** The compiler's passes, in order. */

import type { Compiled } from "./cache.ts";
import { writeDwarf } from "./elf/dwarf.ts";
import { writeElf } from "./elf/file.ts";
import { link } from "./elf/link.ts";
import { CompileError, fileError } from "./errors.ts";
import { lowerProgram } from "./lower/mod.ts";
import { optimize } from "./optimize/mod.ts";
import { loadProgram } from "./source/program.ts";

/** Compiles the program whose entry file has the absolute path `entry`. */
export function compile(entry: string): Compiled {
  const sources = new Map<string, string>();
  try {
    const { unit, start, allocate } = lowerProgram(loadProgram(entry, sources), entry);
    optimize(start, allocate);
    const image = link(unit);
    return { elf: writeElf(image, writeDwarf(image, entry)), sources };
  } catch (thrown) {
    const isTooDeep = thrown instanceof RangeError && thrown.message.includes("call stack");
    const error = isTooDeep
      ? fileError(
        entry,
        "the program is nested too deeply to compile",
        "split up its longest expression",
      )
      : thrown;
    if (error instanceof CompileError) error.sources = [...new Set([entry, ...sources.keys()])];
    throw error;
  }
}
