/** The overlay, against a plain copy of the image. */

import assert from "node:assert/strict";
import fc from "fast-check";
import { sourceOf } from "../firmware/media.ts";
import { Disk } from "./disk.ts";

const SIZE = 600_001;

Deno.test("a disk reads what was written, and each checkpoint stays as it was", () => {
  const image = new Uint8Array(SIZE).map((_, i) => i % 251);
  const original = image.slice();
  const near = fc.tuple(fc.constantFrom(0, 523_000, SIZE - 2000), fc.nat(2000)).map(([a, b]) =>
    a + b
  );
  const writes = fc.array(fc.tuple(near, fc.uint8Array({ maxLength: 1500, size: "max" })), {
    maxLength: 6,
  });
  fc.assert(
    fc.property(writes, (writes) => {
      const disk = new Disk("disk", sourceOf(image));
      const model = new Uint8Array(SIZE + 2048);
      model.set(image);
      const checkpoints = writes.map(([offset, bytes]) => {
        disk.write(offset, bytes);
        model.set(bytes, offset);
        return { overlay: disk.save(), expected: model.slice() };
      });
      for (const { overlay, expected } of checkpoints) {
        disk.load(overlay);
        assert.deepEqual(disk.read(0, expected.length), expected);
        model.fill(0).set(image);
        for (const { offset, bytes } of disk.changes()) model.set(bytes, offset);
        assert.deepEqual(model, expected);
      }
    }),
    { seed: 1, numRuns: 20 },
  );
  assert.deepEqual(image, original);
});
