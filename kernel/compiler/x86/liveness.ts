/**
 * Finds where in a function each value is live. Every instruction has three positions: it reads
 * its arguments at the first, clobbers registers at the second and has its result at the third.
 */

import { findLoops } from "../ir/graph.ts";
import { type Block, type Func, isFloating, type Value } from "../ir/ir.ts";

/** Positions from `from` up to but not including `to`. */
export type Span = [from: number, to: number];

/** The spans of a value, and how much is gained by keeping it in a register. */
export interface Lifetime {
  spans: Span[];
  weight: number;
}

/** The result of the analysis. */
export interface Liveness {
  lifetimes: Map<Value, Lifetime>;
  positions: Map<Value, number>;
  length: number;
}

const STEP = 3;
const ROUNDS_PER_LOOP = 8;

/** Values that nobody uses get no lifetime. */
export function analyseLiveness(fn: Func): Liveness {
  const positions = new Map<Value, number>();
  const homes = new Map<Value, Block>();
  const extents = new Map<Block, Span>();
  let length = 0;
  for (const block of fn.blocks) {
    const from = length;
    length += STEP;
    for (const value of [...block.phis, ...block.values]) {
      homes.set(value, block);
      // Phis and parameters all arrive at once, before the first instruction.
      if (value.op === "phi" || value.op === "param") positions.set(value, from);
      else positions.set(value, (length += STEP) - STEP);
    }
    extents.set(block, [from, length]);
  }

  const { depths } = findLoops(fn);
  const frequency = (block: Block) => ROUNDS_PER_LOOP ** (depths.get(block) ?? 0);
  const lifetimes = new Map<Value, Lifetime>();
  const spansByBlock = new Map<Value, Map<Block, Span>>();
  const use = (value: Value, where: Block, until: number): void => {
    if (isFloating(value)) return;
    const home = homes.get(value)!;
    if (!lifetimes.has(value)) {
      lifetimes.set(value, { spans: [], weight: frequency(home) });
      spansByBlock.set(value, new Map());
    }
    const lifetime = lifetimes.get(value)!;
    const byBlock = spansByBlock.get(value)!;
    lifetime.weight += frequency(where);
    const pending: [Block, number][] = [[where, until]];
    for (const [block, to] of pending) {
      const known = byBlock.get(block);
      if (known) {
        known[1] = Math.max(known[1], to);
        continue;
      }
      const span: Span = [block === home ? positions.get(value)! + 2 : extents.get(block)![0], to];
      byBlock.set(block, span);
      lifetime.spans.push(span);
      if (block === home) continue;
      for (const from of block.predecessors) pending.push([from, extents.get(from)![1]]);
    }
  };
  for (const block of fn.blocks) {
    for (const { args } of block.phis) {
      block.predecessors.forEach((from, edge) => use(args[edge], from, extents.get(from)![1]));
    }
    for (const value of block.values) {
      if (value.op === "bind") continue;
      for (const arg of value.args) use(arg, block, positions.get(value)! + 1);
    }
  }
  return { lifetimes, positions, length };
}
