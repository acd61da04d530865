/**
 * Works out the least and greatest signed value of each word from the tests that dominate it, and
 * drops the bounds checks, overflow checks and extensions that this shows to be idle.
 */

import { dominatorTree } from "../ir/graph.ts";
import { type Block, type Condition, constant, type Func, MIRRORED, NEGATED } from "../ir/ir.ts";
import type { Access, Value } from "../ir/ir.ts";
import { isSafe, reduceStrength } from "./fold.ts";

type Range = readonly [low: bigint, high: bigint];

function rangeOfWidth({ width, signed }: Pick<Access, "width" | "signed">): Range {
  const span = 1n << BigInt(width * 8);
  return signed || width === 8 ? [-span / 2n, span / 2n - 1n] : [0n, span - 1n];
}

const ANY = rangeOfWidth({ width: 8 });
const SAFE: Range = [-(1n << 53n), (1n << 53n) - 1n];
const min = (a: bigint, b: bigint) => a < b ? a : b;
const max = (a: bigint, b: bigint) => a > b ? a : b;
const meet = (a: Range, b: Range): Range => [max(a[0], b[0]), min(a[1], b[1])];
const within = (inner: Range, outer: Range) => inner[0] >= outer[0] && inner[1] <= outer[1];

/** The range of an operation's exact result, which may be wider than a word. */
function resultRange(op: string, a: Range, b: Range): Range {
  const natural = a[0] >= 0n && b[0] >= 0n;
  switch (op) {
    case "add":
      return [a[0] + b[0], a[1] + b[1]];
    case "sub":
      return [a[0] - b[1], a[1] - b[0]];
    case "mul": {
      const corners = [a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]];
      return [corners.reduce(min), corners.reduce(max)];
    }
    case "and":
      if (natural) return [0n, min(a[1], b[1])];
      if (a[0] >= 0n || b[0] >= 0n) return [0n, a[0] >= 0n ? a[1] : b[1]];
      return ANY;
    case "or":
    case "xor":
      return natural ? [0n, (1n << BigInt(max(a[1], b[1]).toString(2).length)) - 1n] : ANY;
    case "shl":
      return natural && b[1] < 64n ? [a[0], a[1] << b[1]] : ANY;
    case "shr":
      if (b[0] < 0n || b[1] > 63n) return ANY;
      return [0n, (a[0] >= 0n ? a[1] : (1n << 64n) - 1n) >> b[0]];
    case "sar":
      return [min(a[0], 0n), max(a[1], 0n)];
    case "udiv":
    case "sdiv":
      return natural ? [0n, a[1]] : ANY;
    case "urem":
      return b[0] >= 0n ? [0n, b[1] - 1n] : ANY;
    case "srem":
      return b[0] >= 0n ? [a[0] >= 0n ? 0n : 1n - b[1], b[1] - 1n] : ANY;
    default:
      return ANY;
  }
}

/** What `a` must be if `a condition b` holds. */
function implied(condition: Condition, b: Range): Range {
  if (condition === "e") return b;
  if (condition === "l") return [ANY[0], b[1] - 1n];
  if (condition === "le") return [ANY[0], b[1]];
  if (condition === "g") return [b[0] + 1n, ANY[1]];
  if (condition === "ge") return [b[0], ANY[1]];
  if (condition === "b" && b[0] >= 0n) return [0n, b[1] - 1n];
  if (condition === "be" && b[0] >= 0n) return [0n, b[1]];
  return ANY;
}

function alwaysHolds(condition: Condition, a: Range, b: Range): boolean {
  if (condition === "ne") return a[1] < b[0] || a[0] > b[1];
  if (condition === "b") return a[0] >= 0n && a[1] < b[0];
  return condition === "be" && a[0] >= 0n && a[1] <= b[0];
}

class RangeWalk {
  readonly #known = new Map<Value, Range>();
  /** What tests have overwritten in `#known`, to be put back on leaving their blocks. */
  readonly #undo: [Value, Range][] = [];

  run(fn: Func): void {
    const tree = dominatorTree(fn);
    const pending: (Block | number)[] = [fn.blocks[0]];
    for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
      if (typeof next === "number") {
        for (const [value, was] of this.#undo.splice(next).reverse()) this.#known.set(value, was);
      } else {
        pending.push(this.#undo.length, ...tree.get(next)!.toReversed());
        this.#visit(next);
      }
    }
  }

  #of(value: Value): Range {
    return value.op === "const" ? [value.constant, value.constant] : this.#known.get(value) ?? ANY;
  }

  #assume(condition: Condition, [a, b]: Value[]): void {
    for (const [value, other, how] of [[a, b, condition], [b, a, MIRRORED[condition]]] as const) {
      this.#undo.push([value, this.#of(value)]);
      this.#known.set(value, meet(this.#of(value), implied(how, this.#of(other))));
    }
  }

  /** A counter that is checked for overflow never wraps, so it stays on one side of its start. */
  #ofPhi(phi: Value): Range {
    let [high, low] = ANY;
    for (const arg of phi.args) {
      const steps = arg.trap && arg.args[0] === phi && arg.op !== "mul";
      const step = steps ? resultRange(arg.op, [0n, 0n], this.#of(arg.args[1])) : undefined;
      const [from, to] = !step
        ? this.#of(arg)
        : [step[0] >= 0n ? ANY[1] : ANY[0], step[1] <= 0n ? ANY[0] : ANY[1]];
      [low, high] = [min(low, from), max(high, to)];
    }
    return [low, high];
  }

  #visit(block: Block): void {
    const [from] = block.predecessors;
    if (block.predecessors.length === 1 && from.successors.length === 2) {
      const { condition, args } = from.values.at(-1)!;
      this.#assume(from.successors[0] === block ? condition! : NEGATED[condition!], args);
    }
    for (const phi of block.phis) this.#known.set(phi, this.#ofPhi(phi));
    for (const value of block.values) this.#known.set(value, this.#improve(value));
  }

  #improve(value: Value): Range {
    const { op, args } = value;
    if (op === "compare") return [0n, 1n];
    if (op === "load") return rangeOfWidth(value.access!);
    if (op === "extend") {
      const range = rangeOfWidth(value.access!);
      if (!within(this.#of(args[0]), range)) return range;
      return this.#of(value.replacement = args[0]);
    }
    if (args.length !== 2) return ANY;
    const [a, b] = args.map((arg) => this.#of(arg));
    if (op === "check") {
      if (alwaysHolds(value.condition!, a, b)) value.replacement = constant(0);
      else this.#assume(value.condition!, args);
      return ANY;
    }
    if (value.trap) {
      const exact = resultRange(op, meet(a, SAFE), meet(b, SAFE));
      if (isSafe(exact[0]) && isSafe(exact[1])) value.trap = undefined;
      return meet(exact, SAFE);
    }
    if ((op === "sdiv" || op === "srem") && a[0] >= 0n && b[0] >= 0n) {
      value.op = op === "sdiv" ? "udiv" : "urem";
      reduceStrength(value);
    }
    const exact = resultRange(op, a, b);
    return within(exact, ANY) ? exact : ANY;
  }
}

/** Removes the checks of `fn` that can't fail. It needs `simplify` afterwards. */
export function removeIdleChecks(fn: Func): void {
  new RangeWalk().run(fn);
}
