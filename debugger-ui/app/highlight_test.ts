import assert from "node:assert/strict";
import fc from "fast-check";
import { highlight } from "./highlight.ts";

Deno.test("highlighting keeps every character on its line", () => {
  const piece = fc.constantFrom(
    "/*",
    "*/",
    "//",
    '"',
    "'",
    "`",
    "\\",
    "\n",
    "fn ",
    "0x1f",
    "<b>",
    "é",
  );
  fc.assert(
    fc.property(fc.array(piece), (pieces) => {
      const lines = highlight(pieces.join("")).map((tokens) =>
        tokens.map(({ text }) => text).join("")
      );
      assert.deepEqual(lines, pieces.join("").split("\n"));
    }),
    { seed: 1 },
  );
});

Deno.test("a comment spans lines, and a lifetime is no string", () => {
  const kinds = highlight("/* a\nb */ fn f<'a>(x: &'a u8)").map((line) =>
    line.flatMap(({ kind }) => kind || [])
  );
  assert.deepEqual(kinds, [["comment"], ["comment", "keyword", "type"]]);
});
