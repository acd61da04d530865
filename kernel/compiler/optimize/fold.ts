/** Constant folding and algebra, one instruction at a time. */

import { constant, Data, Func, isStatic, MIRRORED, NEGATED, resolve } from "../ir/ir.ts";
import type { Arithmetic, Condition, Value } from "../ir/ir.ts";

const unsigned = (value: bigint) => BigInt.asUintN(64, value);

const EVALUATE: Record<Arithmetic, (a: bigint, b: bigint) => bigint> = {
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b,
  and: (a, b) => a & b,
  or: (a, b) => a | b,
  xor: (a, b) => a ^ b,
  shl: (a, b) => a << (b & 63n),
  shr: (a, b) => unsigned(a) >> (b & 63n),
  sar: (a, b) => a >> (b & 63n),
  udiv: (a, b) => unsigned(a) / unsigned(b),
  urem: (a, b) => unsigned(a) % unsigned(b),
  sdiv: (a, b) => a / b,
  srem: (a, b) => a % b,
};

const HOLDS: Record<Condition, (a: bigint, b: bigint) => boolean> = {
  e: (a, b) => a === b,
  ne: (a, b) => a !== b,
  l: (a, b) => a < b,
  le: (a, b) => a <= b,
  g: (a, b) => a > b,
  ge: (a, b) => a >= b,
  b: (a, b) => unsigned(a) < unsigned(b),
  be: (a, b) => unsigned(a) <= unsigned(b),
  a: (a, b) => unsigned(a) > unsigned(b),
  ae: (a, b) => unsigned(a) >= unsigned(b),
};

/** The operations whose operands may be exchanged. */
export const COMMUTATIVE: ReadonlySet<string> = new Set(["add", "mul", "and", "or", "xor"]);
const DIVISIONS = new Set(["udiv", "urem", "sdiv", "srem"]);
const ZERO_IS_NEUTRAL = new Set(["add", "sub", "or", "xor", "shl", "shr", "sar"]);
const REFERENCES = new Set(["address", "alloc", "slot"]);

/** Whether a JavaScript number holds the integer exactly, as it does all nearer to zero. */
export function isSafe(value: bigint): boolean {
  return BigInt.asIntN(54, value) === value;
}

/** Turns multiplication, or unsigned division, by a power of two into a shift or a mask. */
export function reduceStrength(value: Value): void {
  const { op, args: [a, b] } = value;
  const by = b.constant;
  if (b.op !== "const" || by <= 0n || (by & by - 1n) !== 0n || value.trap) return;
  const shift = constant(by.toString(2).length - 1);
  if (op === "mul") Object.assign(value, { op: "shl", args: [a, shift] });
  if (op === "udiv") Object.assign(value, { op: "shr", args: [a, shift] });
  if (op === "urem") Object.assign(value, { op: "and", args: [a, constant(by - 1n)] });
}

function foldArithmetic(value: Value, op: Arithmetic): Value | undefined {
  if (COMMUTATIVE.has(op) && value.args[0].op === "const") value.args.reverse();
  const [a, b] = value.args;
  if (b.op !== "const" || (b.constant === 0n && DIVISIONS.has(op))) return;
  if (a.op === "const") {
    const result = EVALUATE[op](a.constant, b.constant);
    return value.trap && !isSafe(result) ? undefined : constant(result);
  }
  if (b.constant === 0n) return ZERO_IS_NEUTRAL.has(op) ? a : b;
  if (b.constant === 1n && (op === "mul" || op === "udiv" || op === "sdiv")) return a;
  if (b.constant === -1n && op === "and") return a;
  reduceStrength(value);
}

/** Simplifies the test of a compare, check or branch, and gives its outcome if that is known. */
export function foldCondition(value: Value): boolean | undefined {
  if (value.args[0].op === "const" && value.args[1].op !== "const" && value.op !== "check") {
    value.args.reverse();
    value.condition = MIRRORED[value.condition!];
  }
  const [a, b] = value.args;
  const condition = value.condition!;
  if (b.op !== "const") return;
  if (a.op === "const") return HOLDS[condition](a.constant, b.constant);
  if (condition !== "e" && condition !== "ne") return;
  // No object lies at zero or at a negative address, which is where null and undefined are.
  if (REFERENCES.has(a.op) && b.constant <= 0n) return condition === "ne";
  if (a.op !== "compare" || b.constant !== 0n || value.op === "check") return;
  value.args = a.args.map(resolve);
  value.condition = condition === "ne" ? a.condition : NEGATED[a.condition!];
  return foldCondition(value);
}

/** Moves constant parts of an address into the offset. The base is argument `first`. */
function foldAddress(value: Value, first: number): void {
  const access = value.access!;
  const shift = (bytes: bigint): boolean => {
    const offset = BigInt(access.offset) + bytes;
    const fits = BigInt.asIntN(30, offset) === offset;
    if (fits) value.access = { ...access, offset: Number(offset) };
    return fits;
  };
  const [base, index] = value.args.slice(first);
  if (index?.op === "const") {
    if (shift(index.constant * BigInt(access.width))) value.args.pop();
  } else if (base.op === "add" && resolve(base.args[1]).op === "const") {
    if (shift(resolve(base.args[1]).constant)) value.args[first] = resolve(base.args[0]);
  }
}

/** Word `offset / 8` of an object whose making is in sight. */
function initialWord(object: Value, offset: number): Value | undefined {
  const found = object.op === "alloc"
    ? object.args[1 + offset / 8]
    : object.op === "address" && object.label instanceof Data && object.label.words.get(offset);
  return found ? resolve(found) : undefined;
}

/** Gives a simpler value that can replace `value`, or else improves it in place if it can. */
export function fold(value: Value): Value | undefined {
  const { op, args, access } = value;
  switch (op) {
    case "compare": {
      const outcome = foldCondition(value);
      return outcome === undefined ? undefined : constant(Number(outcome));
    }
    case "check":
      return foldCondition(value) ? constant(0) : undefined;
    case "extend": {
      if (args[0].op !== "const") return;
      const cut = access!.signed ? BigInt.asIntN : BigInt.asUintN;
      return constant(cut(access!.width * 8, args[0].constant));
    }
    case "load":
      foldAddress(value, 0);
      return access!.immutable ? initialWord(args[0], access!.offset) : undefined;
    case "store":
      return void foldAddress(value, 1);
    case "callClosure": {
      const code = initialWord(args[0], 0)?.label;
      if (!(code instanceof Func)) return;
      Object.assign(value, { op: "call", label: code });
      if (isStatic(args[0]) && (args[0].label as Data).size === 8) args[0] = constant(0);
      return;
    }
    default:
      return op in EVALUATE ? foldArithmetic(value, op as Arithmetic) : undefined;
  }
}
