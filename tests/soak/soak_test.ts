/** The soak, briefly. `deno task soak` runs it in full, and watches memory too. */

import assert from "node:assert/strict";
import { testWith } from "../support/needs.ts";
import { soak } from "./soak.ts";

testWith(
  { tools: ["ps"] },
  "readers lose no serial byte beside deaf and vanishing clients",
  async () => {
    const { readers, faults, vanished, stderr } = await soak(2, 20, 3);
    assert.equal(readers.length, 16);
    for (const { received, sent } of readers) {
      assert.ok(
        sent > 0 && received === sent,
        `${received}`,
      );
    }
    assert.deepEqual({ faults, stderr }, { faults: 0, stderr: "" });
    assert.ok(vanished > 0);
  },
);
