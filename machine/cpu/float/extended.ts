/**
 * 80-bit arithmetic as Wasm, for operands that are normal or zero. It is what most x87 code needs,
 * and many times faster than the soft-float, which takes over wherever this falls back.
 */

import type { Emitter } from "../emitter.ts";
import { upperProduct } from "../instructions/multiply.ts";
import { type Expr, type I32, i32, type I64, i64, operation, select } from "../wasm/expr.ts";
import { DOWN, EXTENDED, UP } from "./format.ts";

/** The fields of an extended value. The sign is 0 or 1, and a zero's exponent is 0. */
export interface Extended {
  readonly sign: I32;
  readonly exponent: I32;
  readonly significand: I64;
}

/** A result before rounding: `rest` holds the next 64 bits, the last of them sticky. */
export interface Unrounded extends Extended {
  readonly rest: I64;
}

export type Operation = (cx: Emitter, a: Extended, b: Extended, rounding: I32) => Unrounded;

const { bias } = EXTENDED;
const TOP_BIT = 1n << 63n;

/** `value << (64 - count)` for a count from 0 to 63: the bits that `value >> count` loses. */
function lostBits(value: I64, count: I64): I64 {
  return value.shl(1).shl(count.not());
}

/** Shifts 128 bits right by any count, and keeps what falls off in the last bit. */
export function shiftRight(cx: Emitter, high: I64, low: I64, count: I32): [I64, I64] {
  const by = cx.let(select(count.ltu(127), count, i32(127)).extend());
  const [kept, lost] = [cx.let(high.shr(by)), cx.let(lostBits(high, by))];
  const far = by.gtu(63);
  const sticky = select(far, lost.or(low), low).ne(0).extend();
  const moved = select(far, kept, lost).or(sticky);
  return [cx.let(select(far, i64(0), kept)), cx.let(select(by.isZero(), low, moved))];
}

/** Whether rounding adds one to `kept`, given the bits below it. */
export function roundsUp(kept: I64, rest: I64, sign: I32, rounding: I32): I32 {
  const away = rest.ne(0).and(rounding.add(sign).eq(UP));
  return select(rounding, away, rest.or(kept.and(1)).gtu(TOP_BIT));
}

/** A signed integer, which always fits. */
export function fromInteger(cx: Emitter, value: I64): Extended {
  const size = cx.let(select(value.lt(0), value.neg(), value));
  const exponent = select(size.isZero(), i32(0), i32(bias + 63).sub(size.clz().wrap()));
  return {
    sign: value.bit(63),
    exponent: cx.let(exponent),
    significand: cx.let(size.shl(size.clz())),
  };
}

/** Whether the first has the smaller magnitude. */
export function isSmaller(a: Extended, b: Extended): I32 {
  const close = a.exponent.eq(b.exponent);
  return select(close, a.significand.ltu(b.significand), a.exponent.lt(b.exponent));
}

export const add: Operation = (cx, a, b, rounding) => {
  const swap = cx.let(isSmaller(a, b));
  const larger = <K extends keyof Extended>(field: K, x: Extended, y: Extended) =>
    cx.let(select<"i32" | "i64">(swap, y[field], x[field])) as Extended[K];
  const [big, exponent] = [larger("significand", a, b), larger("exponent", a, b)];
  const distance = cx.let(exponent.sub(larger("exponent", b, a)));
  const [small, tail] = shiftRight(cx, larger("significand", b, a), i64(0), distance);
  const subtracts = cx.let(a.sign.xor(b.sign));
  const difference = big.sub(small).sub(tail.ne(0).extend());
  const high = cx.let(select(subtracts, difference, big.add(small)));
  const low = cx.let(select(subtracts, tail.neg(), tail));

  // A sum may carry out by one bit, and a difference may cancel up to 64.
  const carry = cx.let(high.ltu(big).and(subtracts.isZero()));
  const gap = cx.let(high.clz());
  const raised = select(gap.eq(64), low, high.shl(gap).or(low.shr(1).shr(gap.not())));
  const significand = cx.let(select(carry, high.shr(1).or(TOP_BIT), raised));
  const lowered = high.shl(63).or(low.ne(0).extend());
  const cancelled = subtracts.and(significand.isZero());
  return {
    sign: cx.let(select(cancelled, rounding.eq(DOWN), larger("sign", a, b))),
    exponent: exponent.add(select(carry, i32(1), gap.wrap().neg())),
    significand,
    rest: cx.let(select(carry, lowered, select(gap.eq(64), i64(0), low.shl(gap)))),
  };
};

export const subtract: Operation = (cx, a, b, rounding) =>
  add(cx, a, { ...b, sign: b.sign.xor(1) }, rounding);

export const multiply: Operation = (cx, a, b) => {
  const high = cx.let(upperProduct(cx, a.significand, b.significand, false));
  const low = cx.let(a.significand.mul(b.significand));
  const full = high.lt(0);
  return {
    sign: a.sign.xor(b.sign),
    exponent: a.exponent.add(b.exponent).sub(bias).add(full),
    significand: cx.let(select(full, high, high.shl(1).or(low.shr(63)))),
    rest: cx.let(select(full, low, low.shl(1))),
  };
};

/** One step of long division by digits of 32 bits, as in Knuth's algorithm D. */
function divideDigit(cx: Emitter, remainder: I64, digit: I64, divisor: I64): [I64, I64] {
  const guess = cx.let(remainder.divu(divisor.shr(32)));
  const left = cx.let(remainder.sub(guess.mul(divisor.shr(32))).shl(32).or(digit));
  const owed = cx.let(guess.mul(divisor.truncate(4)));
  const excess = select(owed.gtu(left), owed.sub(left).gtu(divisor).add(1), i32(0));
  const quotient = cx.let(guess.sub(excess.extend()));
  return [quotient, cx.let(remainder.shl(32).or(digit).sub(quotient.mul(divisor)))];
}

/** Stands for the bits after a quotient or a root, which are never exactly a half. */
function restFor(aboveHalf: I32, inexact: I32): I64 {
  return aboveHalf.extend().shl(63).or(inexact.extend());
}

export const divide: Operation = (cx, a, b) => {
  const [dividend, divisor] = [a.significand, b.significand];
  cx.fallbackIf(divisor.isZero());
  const halved = cx.let(divisor.leu(dividend).extend());
  const digit = dividend.and(halved).shl(31);
  const [high, partial] = divideDigit(cx, cx.let(dividend.shr(halved)), cx.let(digit), divisor);
  const [low, remainder] = divideDigit(cx, partial, i64(0), divisor);
  return {
    sign: a.sign.xor(b.sign),
    exponent: a.exponent.sub(b.exponent).add(bias - 1).add(halved.wrap()),
    significand: cx.let(high.shl(32).or(low)),
    rest: cx.let(restFor(remainder.gtu(divisor.sub(remainder)), remainder.ne(0))),
  };
};

/** Wasm's operations on one double. */
const F64 = {
  sqrt: 0x9f,
  floor: 0x9c,
  add: 0xa0,
  mul: 0xa2,
  div: 0xa3,
  signed: 0xb9,
  unsigned: 0xba,
};
const TO_SIGNED = 0xfc0006;
const TO_UNSIGNED = 0xfc0007;

function double(name: keyof typeof F64, a: Expr, b?: Expr): Expr<"f64"> {
  return operation("f64", F64[name], a, b);
}

/** A double's root gives 53 bits and a step of Newton's method the rest. The remainder proves it. */
export function squareRoot(cx: Emitter, a: Extended): Unrounded {
  const halved = cx.let(a.exponent.and(1).extend());
  const [high, low] = [
    cx.let(a.significand.shr(halved)),
    cx.let(a.significand.and(halved).shl(63)),
  ];
  const remainderAfter = (root: I64): [I64, I64] => {
    const square = cx.let(root.mul(root));
    const upper = high.sub(upperProduct(cx, root, root, false)).sub(low.ltu(square).extend());
    return [cx.let(upper), cx.let(low.sub(square))];
  };
  const scaled = (value: Expr<"f64">) => double("mul", value, double("signed", i64(2 ** 32)));
  const rough = cx.let(scaled(double("sqrt", double("unsigned", high))));
  const first = cx.let(operation("i64", TO_UNSIGNED, rough));
  const [errorHigh, errorLow] = remainderAfter(first);
  const error = scaled(double("signed", errorHigh.shl(32).or(errorLow.shr(32))));
  const step = double("floor", double("div", error, double("add", rough, rough)));
  const root = cx.let(first.add(operation("i64", TO_SIGNED, step)));

  const [over, remainder] = remainderAfter(root);
  const aboveHalf = cx.let(over.ne(0).or(remainder.gtu(root)));
  const withinTwice = over.eq(remainder.leu(root).extend()).and(remainder.sub(root).leu(root));
  cx.fallbackIf(a.sign.or(aboveHalf.and(withinTwice.isZero())).or(root.bit(63).isZero()));
  return {
    sign: i32(0),
    exponent: a.exponent.add(bias).shr(1),
    significand: root,
    rest: cx.let(restFor(aboveHalf, over.or(remainder).ne(0))),
  };
}
