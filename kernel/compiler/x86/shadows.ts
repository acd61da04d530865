/**
 * Keeps variables visible to a debugger. A register is reused as soon as its value is dead, so
 * each assignment also writes a copy to the stack frame, where that costs little: in a function
 * that makes calls, and outside its inner loops.
 */

import { inlinedCall, type Variable } from "../ir/debug.ts";
import { findLoops } from "../ir/graph.ts";
import { type Func, Value, word } from "../ir/ir.ts";

const DEEPEST_LOOP = 1;

/** The variable whose copy a value is the slot of, or that a store writes the copy of. */
export function shadowed({ op, args, variable }: Value): Variable | undefined {
  return op === "store" ? shadowed(args[1]) : op === "slot" ? variable : undefined;
}

/** Adds the stores, and binds each variable to its slot after them. */
export function addShadows(fn: Func): void {
  const makesCalls = fn.blocks.some(({ values }) => values.some(({ op }) => op.startsWith("call")));
  if (fn.hidden || !makesCalls) return;
  const { depths } = findLoops(fn);
  const slots = new Map<Variable, Value>();
  for (const block of fn.blocks) {
    if ((depths.get(block) ?? 0) > DEEPEST_LOOP) continue;
    block.values = block.values.flatMap((bind) => {
      const { op, variable, place, args: [value] } = bind;
      if (op !== "bind" || !value || inlinedCall(variable!.place.scope)) return [bind];
      const slot = slots.get(variable!) ??
        new Value("slot", [], undefined, { constant: 8n, variable });
      slots.set(variable!, slot);
      const store = new Value("store", [value, slot], place, { access: word(0) });
      return [store, new Value("bind", [slot], place, { variable })];
    });
  }
}
