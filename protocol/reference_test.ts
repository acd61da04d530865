import assert from "node:assert/strict";
import { testWith } from "../tests/support/needs.ts";
import { LIMITS } from "./limits.ts";
import { generatedFiles } from "./reference.ts";

const read = (path: string) => Deno.readTextFileSync(new URL(`../${path}`, import.meta.url));

testWith({ permissions: true }, "the docs hold what the schemas and the limits say", () => {
  for (const [path, text] of Object.entries(generatedFiles())) {
    assert.ok(read(path) === text, `${path} is stale: run \`deno task reference\``);
  }
  const security = read("docs/security.md");
  for (const name of Object.keys(LIMITS)) assert.ok(security.includes(`\`${name}\``), name);
});
