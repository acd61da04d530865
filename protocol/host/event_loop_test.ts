import assert from "node:assert/strict";
import { testWith } from "../../tests/support/needs.ts";
import { eventLoopTurn } from "./event_loop.ts";

testWith({ permissions: true }, "a busy thread hears its socket within a few turns", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using near = await Deno.connect({ hostname: "127.0.0.1", port: listener.addr.port });
  using far = await listener.accept();
  const waits = [];
  while (waits.length < 9) {
    let heard = false;
    far.read(new Uint8Array(1)).then(() => heard = true);
    await near.write(new Uint8Array(1));
    let turns = 0;
    for (; !heard; turns++) {
      for (const start = performance.now(); performance.now() - start < 2;);
      await eventLoopTurn();
    }
    waits.push(turns);
  }
  // Turns that never wait would make it 61.
  assert.ok(waits.toSorted((a, b) => a - b)[4] < 20, `${waits}`);
});
