/** The soft-float against JavaScript's doubles, and against values from the manuals. */

import assert from "node:assert/strict";
import { Values } from "../../../tests/cpu/values.ts";
import { add, divide, multiply, remainder, squareRoot, subtract } from "./arithmetic.ts";
import * as format from "./format.ts";
import * as transcendental from "./transcendental.ts";

const { decode, DOUBLE, encode, Environment, EXTENDED, NEAREST, SINGLE } = format;
const view = new DataView(new ArrayBuffer(8));

function numberOf(bits: bigint): number {
  view.setBigUint64(0, bits);
  return view.getFloat64(0);
}

function floatOf(value: number): format.Float {
  view.setFloat64(0, value);
  return decode(DOUBLE, view.getBigUint64(0));
}

const nearest = () => new Environment("sse", NEAREST);
const rounded = (value: format.Float) => numberOf(encode(DOUBLE, value, nearest()));

Deno.test("arithmetic on doubles gives what JavaScript gives, denormals included", () => {
  const values = new Values(1);
  for (let i = 0; i < 4000; i++) {
    const [x, y] = [values.float(8, false), values.float(8, false)].map(numberOf);
    const [a, b, env] = [floatOf(x), floatOf(y), nearest()];
    const results = [add, subtract, multiply, divide].map((operation) => operation(a, b, env));
    results.push(squareRoot(a, env));
    const wanted = [x + y, x - y, x * y, x / y, Math.sqrt(x)];
    assert.deepEqual(results.map(rounded), wanted, `${x} and ${y}`);

    let step = remainder(a, b, format.TOWARD_ZERO, env);
    while (step.quotient === "incomplete") step = remainder(step.value, b, format.TOWARD_ZERO, env);
    assert.equal(rounded(step.value), x % y, `${x} % ${y}`);
    if (!isNaN(x)) assert.equal(rounded(decode(SINGLE, encode(SINGLE, a, env))), Math.fround(x));
  }
});

Deno.test("an overflow gives infinity or the largest number, by the rounding mode", () => {
  const results = [0, 1, 2, 3].map((mode) => {
    const env = new Environment("sse", mode);
    const bits = encode(SINGLE, floatOf(1e39), env);
    assert.equal(env.raised, format.OVERFLOW | format.PRECISION);
    return bits;
  });
  assert.deepEqual(results, [0x7f800000n, 0x7f7fffffn, 0x7f800000n, 0x7f7fffffn]);
});

Deno.test("of two NaNs, SSE keeps the first and the x87 the larger", () => {
  const [small, large] = [0x7fc00001n, 0x7fc00002n].map((bits) => decode(SINGLE, bits));
  const sums = (["sse", "x87"] as const).map((unit) => {
    const env = new Environment(unit, NEAREST);
    return encode(SINGLE, add(small, large, env), env);
  });
  assert.deepEqual(sums, [0x7fc00001n, 0x7fc00002n]);
});

Deno.test("the transcendental functions agree with Math to a double's precision", () => {
  const values = new Values(2);
  for (let i = 0; i < 200; i++) {
    const [x, y] = [0, 1].map(() => (values.below(2 ** 32) + 0.5) / 2 ** 31 - 1);
    const [a, b, env] = [floatOf(x), floatOf(y), nearest()];
    const pairs = [
      [transcendental.sine(floatOf(8 * x), env), Math.sin(8 * x)],
      [transcendental.cosine(floatOf(8 * x), env), Math.cos(8 * x)],
      [transcendental.tangent(a, env), Math.tan(x)],
      [transcendental.angleOf(b, a, env), Math.atan2(y, x)],
      [transcendental.exp2MinusOne(a, env), Math.expm1(x * Math.LN2)],
      [transcendental.timesLog2(b, floatOf(x * x), env), y * Math.log2(x * x)],
      [transcendental.timesLog2OfOnePlus(b, floatOf(x / 4), env), y * Math.log1p(x / 4) / Math.LN2],
    ] as const;
    for (const [found, wanted] of pairs) {
      assert.ok(Math.abs(rounded(found) / wanted - 1) < 1e-15, `${x}, ${y}: ${wanted}`);
    }
  }
});

Deno.test("the sine of the x87's pi shows that it reduces by 66 bits of pi", () => {
  const pi = decode(EXTENDED, 0x4000_c90fdaa22168c235n);
  const env = new Environment("x87", NEAREST);
  assert.equal(encode(EXTENDED, transcendental.sine(pi, env), env), 0xbfbf_8000000000000000n);
});
