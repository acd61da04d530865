/**
 * The x87's transcendental functions and constants. Each function is its argument times a series
 * near 1 that is summed in fixed point, so tiny arguments keep their relative accuracy. Nothing
 * here uses the host's `Math`, whose last bits vary.
 */

import {
  add,
  convert,
  divide,
  divideByZero,
  invalid,
  multiply,
  noteDenormals,
  propagate,
  subtract,
  withSign,
} from "./arithmetic.ts";
import {
  Environment,
  finite,
  type Float,
  fromInteger,
  magnitudeOf,
  NEAREST,
  PRECISION,
  roundAt,
  special,
} from "./format.ts";

export const ONE: Float = finite(false, 1n, 0);
export const PI: Float = finite(false, 0xc90fdaa22168c234_c4c6628b80dc1cd1n, -126);
export const LN_2: Float = finite(false, 0xb17217f7d1cf79ab_c9e3b39803f2f6afn, -128);
export const LOG2_E: Float = finite(false, 0xb8aa3b295c17f0bb_be87fed0691d3e89n, -127);
export const LOG2_10: Float = finite(false, 0xd49a784bcd1b8afe_492bf6ff4dafdb4dn, -126);
export const LOG10_2: Float = finite(false, 0x9a209a84fbcff798_8f8959ac0b7c9179n, -129);
/** The x87 reduces angles by a pi of only 66 bits, and programs can see that. */
const SHORT_HALF_PI = finite(false, PI.significand >> 62n, -65);

/** Bits after the point, in a series. */
const POINT = 96;
/** For intermediate steps, whose exceptions mean nothing. */
const scratch = new Environment("x87", NEAREST);

const times = (a: Float, b: Float) => multiply(a, b, scratch);
const over = (a: Float, b: Float) => divide(a, b, scratch);
const plus = (a: Float, b: Float) => add(a, b, scratch);
const minus = (a: Float, b: Float) => subtract(a, b, scratch);
const negated = (a: Float) => withSign(a, !a.negative);
const shifted = (a: Float, by: number) => finite(a.negative, a.significand, a.exponent + by);

/** Sums from a first term of 1, where term k is the one before times `x` and a ratio. */
function series(x: Float, ratio: (k: number) => [number, number]): Float {
  const point = BigInt(POINT);
  const { units } = roundAt(x, -POINT, NEAREST);
  // An odd last bit on the side of the second term keeps directed rounding right for a tiny x.
  let sum = x.negative ? -1n : 1n;
  for (let k = 1, term = 1n << point; term !== 0n; k++) {
    sum += x.negative && k % 2 === 0 ? -term : term;
    const [numerator, denominator] = ratio(k);
    term = (term * units >> point) * BigInt(numerator) / BigInt(denominator);
  }
  return fromInteger(sum, -POINT);
}

/** The sine and cosine of a finite angle that is not zero. */
function sineAndCosine(angle: Float): [Float, Float] {
  const size = withSign(angle, false);
  const quadrant = roundAt(over(size, SHORT_HALF_PI), 0, NEAREST).units;
  const rest = minus(size, times(fromInteger(quadrant), SHORT_HALF_PI));
  const square = negated(times(rest, rest));
  const sin = times(rest, series(square, (k) => [1, 2 * k * (2 * k + 1)]));
  const cos = series(square, (k) => [1, 2 * k * (2 * k - 1)]);
  const cycle = [sin, cos, negated(sin), negated(cos)];
  const turn = Number(quadrant & 3n);
  return [angle.negative ? negated(cycle[turn]) : cycle[turn], cycle[(turn + 1) & 3]];
}

/** Whether `fsin` and its kin leave an operand alone and set C2. */
export function isAngleTooLarge(angle: Float): boolean {
  return angle.kind === "finite" && magnitudeOf(angle) >= 63;
}

function circular(
  angle: Float,
  atZero: Float,
  env: Environment,
  pick: (sin: Float, cos: Float) => Float,
): Float {
  if (angle.kind === "infinity") return invalid(env);
  if (angle.kind === "zero") return atZero;
  const value = convert(angle, env);
  return value.kind === "finite" ? pick(...sineAndCosine(value)) : value;
}

export function sine(angle: Float, env: Environment): Float {
  return circular(angle, angle, env, (sin) => sin);
}

export function cosine(angle: Float, env: Environment): Float {
  return circular(angle, ONE, env, (_, cos) => cos);
}

export function tangent(angle: Float, env: Environment): Float {
  return circular(angle, angle, env, over);
}

/** Euler's series, for a ratio from 0 to 1. */
function arctangent(ratio: Float): Float {
  const factor = over(ratio, plus(ONE, times(ratio, ratio)));
  return times(factor, series(times(factor, ratio), (k) => [2 * k, 2 * k + 1]));
}

/** The angle of the point (x, y). */
export function angleOf(y: Float, x: Float, env: Environment): Float {
  const nan = propagate(x, y, env);
  if (nan) return nan;
  noteDenormals(x, y, env);
  const [rise, run] = [withSign(y, false), withSign(x, false)];
  let angle: Float;
  if (y.kind === "zero") angle = rise;
  else if (x.kind === "infinity" && y.kind === "infinity") angle = shifted(PI, -2);
  else if (minus(rise, run).negative) angle = arctangent(over(rise, run));
  else angle = minus(shifted(PI, -1), arctangent(over(run, rise)));
  return withSign(x.negative ? minus(PI, angle) : angle, y.negative);
}

/** `2 ** x - 1`. Outside -1 to 1 the manuals leave it undefined, and processors give x back. */
export function exp2MinusOne(x: Float, env: Environment): Float {
  if (x.kind === "infinity") return x.negative ? negated(ONE) : x;
  const value = convert(x, env);
  if (value.kind !== "finite") return value;
  env.raised |= PRECISION;
  if (magnitudeOf(x) >= 0) {
    return x.negative && plus(x, ONE).kind === "zero" ? shifted(x, -1) : x;
  }
  const power = times(x, LN_2);
  return times(power, series(power, (k) => [1, k + 1]));
}

/** `log2(1 + excess)`, as twice an inverse hyperbolic tangent. */
function log2NearOne(excess: Float): Float {
  const z = over(excess, plus(excess, shifted(ONE, 1)));
  return times(times(z, shifted(LOG2_E, 1)), series(times(z, z), (k) => [2 * k - 1, 2 * k + 1]));
}

/** Of a positive, finite value. */
function log2(x: Float): Float {
  const whole = magnitudeOf(times(x, finite(false, 3n, -1)));
  return plus(fromInteger(BigInt(whole)), log2NearOne(minus(shifted(x, -whole), ONE)));
}

function timesLogarithm(y: Float, x: Float, logarithm: Float, env: Environment): Float {
  const product = multiply(y, logarithm, env);
  if (product.kind !== "nan") noteDenormals(x, x, env);
  if (product.kind === "finite") env.raised |= PRECISION;
  return product;
}

/** `y * log2(x)`. */
export function timesLog2(y: Float, x: Float, env: Environment): Float {
  const nan = propagate(x, y, env);
  if (nan) return nan;
  if (x.kind === "zero") {
    if (y.kind === "finite") return divideByZero(!y.negative, env);
    return multiply(y, special("infinity", true), env);
  }
  if (x.negative) return invalid(env);
  return timesLogarithm(y, x, x.kind === "infinity" ? x : log2(x), env);
}

/** `y * log2(x + 1)`. */
export function timesLog2OfOnePlus(y: Float, x: Float, env: Environment): Float {
  const nan = propagate(x, y, env);
  if (nan) return nan;
  if (x.kind === "zero") return multiply(y, x, env);
  if (x.kind === "finite" && magnitudeOf(x) < -1) return timesLogarithm(y, x, log2NearOne(x), env);
  return timesLog2(y, plus(x, ONE), env);
}
