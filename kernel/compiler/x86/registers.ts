/**
 * Register allocation by priority. A value keeps one home for life; values joined by a phi share
 * one where they can. RAX, RCX and RDX are never a home, so any instruction may use them.
 */

import { CLOSURE, type Func, type Value } from "../ir/ir.ts";
import { clobbersOf } from "./assemble.ts";
import { analyseLiveness, type Lifetime } from "./liveness.ts";
import { ARGUMENT_REGISTERS, CALLEE_SAVED, CALLER_SAVED, CLOSURE_REGISTER, R } from "./operands.ts";

/** A register's number, or a negative offset from RBP. */
export type Home = number;

/** Where everything lives. Below RBP lie the saved registers, then the spills and objects. */
export interface Frame {
  /** For values that are used, and for `slot` values. */
  homes: Map<Value, Home>;
  saved: R[];
  /** The bytes below the saved registers. */
  size: number;
}

interface Group extends Lifetime {
  members: Value[];
  register?: R;
}

const PREFERENCE = [R.SI, R.DI, R.R8, R.R9, R.R11, R.R10, ...CALLEE_SAVED];

/** The registers that an instruction may change besides its result. */
export function clobberedBy({ op, assembly }: Value): readonly R[] {
  if (op === "call" || op === "callClosure") return CALLER_SAVED;
  return assembly ? clobbersOf([...assembly.lines, ...assembly.inputs]) : [];
}

/** The register of a parameter, unless it is passed on the stack. */
export function parameterRegister(number: bigint | number): R | undefined {
  return BigInt(number) === CLOSURE ? CLOSURE_REGISTER : ARGUMENT_REGISTERS[Number(number)];
}

function overlap(a: Lifetime, b: Lifetime): boolean {
  return a.spans.some(([from, to]) => b.spans.some((span) => from < span[1] && span[0] < to));
}

function groupByPhis(fn: Func, lifetimes: Map<Value, Lifetime>): Map<Value, Group> {
  const groups = new Map<Value, Group>();
  for (const [value, lifetime] of lifetimes) groups.set(value, { ...lifetime, members: [value] });
  const phis = fn.blocks.flatMap((block) => block.phis);
  for (const phi of phis.sort((a, b) => groups.get(b)!.weight - groups.get(a)!.weight)) {
    for (const arg of phi.args.toReversed()) {
      const [into, from] = [groups.get(phi)!, groups.get(arg)];
      if (!from || from === into || overlap(from, into)) continue;
      into.spans = [...into.spans, ...from.spans];
      into.weight += from.weight;
      into.members.push(...from.members);
      for (const member of from.members) groups.set(member, into);
    }
  }
  return groups;
}

/** For each group, the registers and the groups that would save a move if it shared them. */
function findHints(values: Value[], groups: Map<Value, Group>): Map<Group, (R | Group)[]> {
  const hints = new Map<Group, (R | Group)[]>([...groups.values()].map((group) => [group, []]));
  const hint = (value: Value, to: R | Group | undefined) => {
    if (to !== undefined) hints.get(groups.get(value)!)?.push(to);
  };
  for (const value of values) {
    const { op, args } = value;
    if (op === "param") hint(value, parameterRegister(value.constant));
    else if (op === "call" || op === "callClosure") {
      args.forEach((arg, index) => hint(arg, parameterRegister(index - 1)));
    } else if (args.length > 0 && op !== "bind") {
      hint(value, groups.get(args[0]));
      hint(args[0], groups.get(value));
    }
  }
  return hints;
}

function priority({ spans, weight }: Group): number {
  return weight / Math.sqrt(spans.reduce((sum, [from, to]) => sum + to - from, 0));
}

/** Chooses a home for every value of `fn`. */
export function allocateRegisters(fn: Func): Frame {
  const { lifetimes, positions, length } = analyseLiveness(fn);
  const values = [...positions.keys()];
  const groups = groupByPhis(fn, lifetimes);
  const hints = findHints(values, groups);
  /** The registers taken at each position, one bit each. */
  const taken = new Uint16Array(length);
  let touched = 0;
  for (const value of values) {
    for (const number of clobberedBy(value)) {
      touched |= taken[positions.get(value)! + 1] |= 1 << number;
    }
  }

  const ordered = [...hints.keys()].map((group) => ({ group, priority: priority(group) }))
    .sort((a, b) => b.priority - a.priority).map(({ group }) => group);
  for (const group of ordered) {
    let busy = 0;
    for (const [from, to] of group.spans) for (let at = from; at < to; at++) busy |= taken[at];
    const wishes = hints.get(group)!.map((to) => typeof to === "number" ? to : to.register!);
    const chosen = group.register = [...wishes.filter((r) => PREFERENCE.includes(r)), ...PREFERENCE]
      .find((number) => !(busy >> number & 1));
    if (chosen === undefined) continue;
    touched |= 1 << chosen;
    for (const [from, to] of group.spans) {
      for (let at = from; at < to; at++) taken[at] |= 1 << chosen;
    }
  }

  const saved = CALLEE_SAVED.filter((number) => touched >> number & 1);
  const homes = new Map<Value, Home>();
  let bottom = -8 * saved.length;
  for (const { members, register } of ordered) {
    const home = register ?? (bottom -= 8);
    for (const member of members) homes.set(member, home);
  }
  for (const value of values) {
    if (value.op === "bind") continue;
    for (const arg of value.args) {
      if (arg.op === "slot" && !homes.has(arg)) homes.set(arg, bottom -= Number(arg.constant));
    }
  }
  return { homes, saved, size: Math.ceil(-bottom / 16) * 16 - 8 * saved.length };
}
