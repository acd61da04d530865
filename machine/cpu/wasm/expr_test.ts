import assert from "node:assert/strict";
import fc from "fast-check";
import { Arena } from "../../memory/arena.ts";
import { Code } from "./code.ts";
import { type I32, type I64, i64 } from "./expr.ts";
import { at, load64 } from "./memory.ts";
import { compile, instantiate } from "./module.ts";

const EDGES = [0n, 1n, 7n, 63n, 64n, 2n ** 31n, 2n ** 32n, 2n ** 53n, 2n ** 63n];
const word = fc.oneof(
  fc.bigInt(0n, 2n ** 64n - 1n),
  fc.tuple(fc.constantFrom(...EDGES), fc.bigInt(-2n, 2n), fc.constantFrom(1n, -1n))
    .map(([edge, step, sign]) => BigInt.asUintN(64, sign * edge + step)),
);

const ARITHMETIC = ["add", "sub", "mul", "and", "or", "xor", "shl", "shr", "sar"] as const;
const COMPARISONS = ["eq", "ne", "lt", "ltu", "gt", "gtu", "le", "leu"] as const;

function everyOperation(a: I64, b: I64): I64[] {
  const narrow: I32[] = [
    ...ARITHMETIC.map((name) => a.wrap()[name](b.wrap())),
    ...COMPARISONS.flatMap((name) => [a[name](b), a.wrap()[name](b.wrap())]),
  ];
  return [
    ...ARITHMETIC.map((name) => a[name](b)),
    ...[1, 2, 4].flatMap((size) => [a.truncate(size), a.signExtend(size)]),
    ...narrow.map((value) => value.extend()),
  ];
}

Deno.test("folding constants gives what Wasm computes from the same values", () => {
  const arena = new Arena(0);
  const env = {
    memory: arena.memory,
    table: new WebAssembly.Table({ element: "anyfunc", initial: 0 }),
  };
  const evaluate = (a: I64, b: I64) => {
    const code = new Code();
    const results = everyOperation(a, b);
    results.forEach((value, i) => code.store(at(16 + 8 * i), value));
    code.return();
    instantiate(compile(code), env)(0);
    return arena.u64.slice(2, 2 + results.length);
  };
  fc.assert(
    fc.property(word, word, (a, b) => {
      arena.u64.set([a, b]);
      const computed = evaluate(load64(at(0)), load64(at(8)));
      assert.deepEqual(evaluate(i64(a), i64(b)), computed);
      assert.deepEqual(evaluate(load64(at(0)), i64(b)), computed);
      assert.deepEqual(evaluate(i64(a), load64(at(8))), computed);
    }),
    { seed: 1, numRuns: 150 },
  );
});
