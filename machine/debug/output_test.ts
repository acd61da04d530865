/** The log of output, across travel and past its size. */

import assert from "node:assert/strict";
import fc from "fast-check";
import { OutputLog } from "./output.ts";

Deno.test("the output so far is that of the present future, and offsets never move", () => {
  const step = fc.record({ back: fc.nat(20), bytes: fc.uint8Array({ maxLength: 20 }) });
  const property = fc.property(fc.array(step), (steps) => {
    const log = new OutputLog();
    const [present, ever]: number[][] = [[], []];
    for (const { back, bytes } of steps) {
      log.sent = present.length = Math.max(0, present.length - back);
      assert.deepEqual([...log.soFar()], present);
      log.abandonFuture();
      for (const byte of bytes) log.add(byte, false), present.push(byte), ever.push(byte);
      assert.deepEqual([[...log.soFar()], [...log.read()]], [present, ever]);
    }
  });
  fc.assert(property, { seed: 1 });
});

Deno.test("a flood keeps the latest 8 MiB", () => {
  const log = new OutputLog();
  const total = (8 << 20) + 1000;
  for (let i = 0; i < total; i++) log.add(i % 251, false);
  assert.deepEqual([log.start, log.end, log.soFar().length], [1000, total, 8 << 20]);
  assert.deepEqual([...log.read(0, 1001)], [1000 % 251]);
  assert.ok(log.read(total - 2000).every((byte, i) => byte === (total - 2000 + i) % 251));
});
