/** Folds the repeats of a backtrace, so that a recursion takes a few lines. */

import type { Frame } from "../../symbols/types.ts";

const LONGEST_CYCLE = 32;
const FEWEST_TIMES = 4;
/** A recursion this deep in a kernel is taken to have run away. */
const RUNAWAY = 24;

function isSame(a: Frame, b: Frame | undefined): boolean {
  return a.address === b?.address && a.function === b.function && a.line === b.line;
}

/** Plain frames, where each cycle stands once and its first frame says how often it occurs. */
export function fold(frames: readonly Frame[]): Frame[] {
  const folded: Frame[] = [];
  for (let at = 0; at < frames.length;) {
    const repeats = cycleAt(frames, at);
    frames.slice(at, at + (repeats?.frames ?? 1)).forEach((frame, i) => {
      const { address, file, line, inlined, interrupted } = frame;
      folded.push({
        ...{ address, function: frame.function, file, line, inlined },
        ...interrupted && { interrupted },
        ...repeats && i === 0 && { repeats },
      });
    });
    at += repeats ? repeats.frames * repeats.times : 1;
  }
  return folded;
}

function cycleAt(frames: readonly Frame[], start: number): Frame["repeats"] {
  for (let length = 1; length <= LONGEST_CYCLE; length++) {
    let end = start + length;
    while (end < frames.length && isSame(frames[end - length], frames[end])) end++;
    const times = Math.floor((end - start) / length);
    if (times >= FEWEST_TIMES) return { frames: length, times };
  }
  return undefined;
}

/** The frame that occurs most often in an unfolded backtrace, if the recursion has run away. */
export function runawayOf(frames: readonly Frame[]): { name: string; depth: number } | undefined {
  const depths = new Map<string, number>();
  for (const frame of frames) {
    const name = frame.function ?? `the code at 0x${frame.address.toString(16)}`;
    if (!frame.inlined) depths.set(name, (depths.get(name) ?? 0) + 1);
  }
  const [name, depth] = [...depths].sort((a, b) => b[1] - a[1])[0] ?? ["", 0];
  return depth >= RUNAWAY ? { name, depth } : undefined;
}
