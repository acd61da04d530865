/**
 * Follows each source variable through the emitted code. It can be shown for as long as the home
 * of its latest value has not been given to another, which is often well past its last use.
 */

import type { Variable } from "../ir/debug.ts";
import { reversePostorder } from "../ir/graph.ts";
import { type Block, type Func, isStatic, type Value } from "../ir/ir.ts";
import type { Residence } from "./code.ts";
import { clobberedBy, type Home } from "./registers.ts";
import { shadowed } from "./shadows.ts";

/** The latest value of each variable, and the value in each home. */
type State = Map<Variable | Home, Value>;

/** Where the code of each instruction lies. */
export type Extents = Map<Value, { from: number; to: number }>;

function apply(state: State, value: Value, homes: Map<Value, Home>): void {
  for (const number of clobberedBy(value)) state.delete(number);
  if (homes.has(value)) state.set(homes.get(value)!, value);
  if (!value.variable) return;
  const bound = value.op === "phi" ? value : value.args[0];
  if (bound) state.set(value.variable, bound);
  else state.delete(value.variable);
}

function stateOnEntry(block: Block, exits: Map<Block, State>, homes: Map<Value, Home>): State {
  const [first, ...others] = block.predecessors.flatMap((from) => exits.get(from) ?? []);
  const state: State = new Map(first);
  for (const other of others) {
    for (const [key, value] of state) if (other.get(key) !== value) state.delete(key);
  }
  for (const phi of block.phis) {
    const copy = phi.variable && state.get(phi.variable);
    apply(state, phi, homes);
    if (copy && shadowed(copy)) state.set(phi.variable!, copy);
  }
  return state;
}

function statesOnExit(fn: Func, homes: Map<Value, Home>): Map<Block, State> {
  const exits = new Map<Block, State>();
  const pending = new Set(reversePostorder(fn));
  for (const block of pending) {
    pending.delete(block);
    const state = stateOnEntry(block, exits, homes);
    for (const value of block.values) apply(state, value, homes);
    const old = exits.get(block);
    if (old?.size === state.size && [...state].every(([key, value]) => old.get(key) === value)) {
      continue;
    }
    exits.set(block, state);
    for (const next of block.successors) pending.add(next);
  }
  return exits;
}

/** Where each variable of `fn` can be found. */
export function locateVariables(
  fn: Func,
  homes: Map<Value, Home>,
  extents: Extents,
): Map<Variable, Residence[]> {
  const located = new Map<Variable, Residence[]>();
  const record = (state: State, from: number, to: number): void => {
    for (const [variable, value] of state) {
      if (typeof variable === "number") continue;
      const home = homes.get(value);
      const inFrame = value.op === "slot" && home !== undefined;
      if (!isStatic(value) && !inFrame && state.get(home!) !== value) continue;
      const where = isStatic(value) || (inFrame && !shadowed(value)) ? value : home!;
      const residences = located.get(variable)!;
      const last = residences.at(-1);
      if (last?.where === where && last.to === from) last.to = to;
      else residences.push({ from, to, where, frameOffset: inFrame ? home : undefined });
    }
  };
  for (const { phis, values } of fn.blocks) {
    for (const { variable } of [...phis, ...values]) if (variable) located.set(variable, []);
  }
  const exits = statesOnExit(fn, homes);
  for (const block of fn.blocks) {
    const state = stateOnEntry(block, exits, homes);
    for (const value of block.values) {
      const extent = extents.get(value);
      // A backtrace looks variables up at a call, after which its clobbers are beyond recall.
      const during = value.op === "call" || value.op === "callClosure" ? extent : undefined;
      if (extent && extent.to > extent.from) {
        record(state, extent.from, during ? extent.from + 1 : extent.to);
      }
      if (during) {
        for (const number of clobberedBy(value)) state.delete(number);
        record(state, during.from + 1, during.to);
      }
      apply(state, value, homes);
    }
  }
  return located;
}
