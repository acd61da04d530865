/** What is known about emitted code, for the symbol table and DWARF. Offsets are within .text. */

import type { Place, Variable } from "../ir/debug.ts";
import type { Label, Value } from "../ir/ir.ts";
import type { R } from "./operands.ts";
import type { Home } from "./registers.ts";

/** From `offset` on, the code stems from `place`. */
export interface Row {
  offset: number;
  place: Place;
  endsPrologue?: boolean;
}

/** A change in how to find the caller's registers. The CFA is RSP before the call. */
export type UnwindRule =
  | { cfa: R; plus: number }
  | { saved: R | "rip"; belowCfa: number }
  | "outermost";

/** From `from` up to `to`, a variable is in a home or is a value that belongs to no block. */
export interface Residence {
  from: number;
  to: number;
  where: Home | Value;
  /** For an object in the stack frame, its offset from RBP. */
  frameOffset?: number;
}

/** A function, an interrupt entry or a run of assembly. */
export interface Code {
  label: Label;
  place: Place;
  start: number;
  end: number;
  rows: Row[];
  unwinding: { offset: number; rule: UnwindRule }[];
  /** Its caller was interrupted, so the saved RIP is not that of the instruction after a call. */
  interrupts?: boolean;
  variables: Map<Variable, Residence[]>;
}

/** A record for code that starts at `start`. */
export function beginCode(label: Label, place: Place, start: number): Code {
  const rows = [{ offset: start, place }];
  return { label, place, start, end: start, rows, unwinding: [], variables: new Map() };
}
