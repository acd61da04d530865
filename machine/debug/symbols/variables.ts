/** Finds the variables of a frame and of a program, and follows paths such as `table[3].name`. */

import { AT, TAG } from "./dwarf/constants.ts";
import type { Die } from "./dwarf/die.ts";
import { addressOf, type Context, evaluate, type Location } from "./dwarf/expression.ts";
import { expressionOf } from "./dwarf/lists.ts";
import { bytesOf } from "./dwarf/reader.ts";
import type { Program } from "./program.ts";
import type { StackFrame, Target } from "./types.ts";
import { Value } from "./values.ts";

/** A local variable. */
export interface Local {
  value: Value;
  parameter: boolean;
}

/** The parameters and locals that are in scope in a frame, outermost first. */
export function localsOf(program: Program, target: Target, frame: StackFrame): Local[] {
  const pc = program.fileAddress(frame.site);
  const scopes = program.info.scopesAt(pc);
  const starts = scopes.flatMap(({ tag }, i) => tag === TAG.lexical_block ? [] : [i]).reverse();
  if (frame.inlineDepth >= starts.length) return [];
  const own = scopes.slice(starts[frame.inlineDepth], starts[frame.inlineDepth - 1]);
  const plain = { ...contextOf(program, target, scopes[0]), ...frame };
  const frameBase = () => addressOf(locate(scopes[0], AT.frame_base, pc, plain));
  return own.flatMap(({ children }) => children)
    .filter(({ tag }) => tag === TAG.variable || tag === TAG.formal_parameter)
    .filter((die) => die.name && !die.has(AT.declaration))
    .map((die) => ({
      value: valueOf(die, die.name!, pc, { ...plain, frameBase }),
      parameter: die.tag === TAG.formal_parameter,
    }));
}

/** A global by its whole name, or by the last parts of it. */
export function globalOf(program: Program, target: Target, name: string): Value | undefined {
  const { globals } = program.info.names;
  const whole = globals.has(name) ? name : globals.keys().find((key) => key.endsWith(`::${name}`));
  const die = whole === undefined ? undefined : program.info.dieAt(globals.get(whole)!);
  return die && valueOf(die, name, 0, contextOf(program, target, die));
}

const PATH = /^(\*?)([\w$:#{}]+)((?:(?:\.|->)[\w$#]+|\[(?:\d{1,15}|0x[\da-f]{1,12})\])*)$/i;
const STEP = /(?:\.|->)([\w$#]+)|\[(\w+)\]/g;

/** Follows members, indexes and a leading `*` from the variable that `find` gives for a name. */
export function follow(path: string, find: (name: string) => Value | undefined): Value | undefined {
  const [, star, name, steps] = PATH.exec(path.trim()) ?? [];
  if (!name) return undefined;
  let value = find(name);
  for (const [, member, index] of steps.matchAll(STEP)) {
    value = member ? value?.member(member) : value?.element(Number(index));
  }
  return star ? value?.element(0) : value;
}

function contextOf({ offset }: Program, target: Target, { unit }: Die): Context {
  const addressAt = (index: number) => unit.addressAt(index);
  return { target, wordSize: unit.addressSize, registers: [], offset, addressAt };
}

function locate(die: Die, name: number, pc: number, context: Context): Location | undefined {
  const code = expressionOf(die, name, pc);
  return code && evaluate(code, context);
}

function valueOf(die: Die, name: string, pc: number, context: Context): Value {
  const constant = die.holderOf(AT.const_value)?.raw(AT.const_value);
  let location: Location | undefined;
  if (constant === undefined) {
    location = locate(die.holderOf(AT.location) ?? die, AT.location, pc, context);
  } else if (constant instanceof Uint8Array) location = { bytes: constant };
  else if (typeof constant !== "string") location = { bytes: bytesOf(BigInt(constant), 16) };
  return new Value(context.target, name, die.type, location);
}
