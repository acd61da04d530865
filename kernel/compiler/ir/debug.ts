/** What the IR remembers of the source, for panics and for DWARF. */

/** A function body, a block, or the body of an inlined call. */
export interface Scope {
  parent?: Scope;
  inlined?: { callee: Described; call: Place };
}

/** A position in a source file. Lines and columns count from 1. */
export interface Place {
  file: string;
  line: number;
  column: number;
  scope: Scope;
}

/** Something with a name and a declaration. */
export interface Described {
  name: string;
  place: Place;
}

/** A member of a `record` type. */
export interface DebugField {
  name: string;
  offset: number;
  type: DebugType;
}

/** How a debugger should show a value. Equal types are the same object. */
export type DebugType =
  | { form: "integer"; name: string; width: number; encoding: Encoding }
  | { form: "pointer"; to: DebugType }
  | { form: "record"; name: string; size: number; fields: DebugField[] };

/** How the bits of an integer are meant. */
export type Encoding = "signed" | "unsigned" | "boolean" | "utf";

/** A local variable or parameter. */
export interface Variable extends Described {
  type: DebugType;
  parameter: boolean;
  /** Closures share it, so the value bound to it is the address of its cell. */
  inCell: boolean;
}

/** The innermost inlined call that a scope lies in, if any. */
export function inlinedCall(scope: Scope | undefined): Scope["inlined"] {
  return scope && (scope.inlined ?? inlinedCall(scope.parent));
}
