/** `longmode test` on ready-made images. The kernel's own tests cover TypeScript ones. */

import assert from "node:assert/strict";
import { junit } from "../../cli/test/junit.ts";
import { sectorFolder } from "../support/boot_sectors.ts";
import { longmode } from "../support/daemon.ts";
import { testWith } from "../support/needs.ts";

const PERMITTED = { permissions: true };
const verdicts = (stdout: string) => stdout.match(/^\S+ \.\.\. \w+/gm)?.sort() ?? [];

testWith(PERMITTED, "each way of failing is told, and the others still run", async () => {
  using folder = sectorFolder();
  Deno.writeTextFileSync(`${folder.path}/empty.img`, "");
  const images = ["hello", "fail", "halt", "reset", "counter", "empty"].map((name) =>
    `${name}.img`
  );
  const args = ["test", ...images, "--timeout", "2", "--junit", "out.xml"];
  const { code, stdout } = await longmode(args, { cwd: folder.path });
  assert.equal(code, 1);
  for (const said of ["35, not 33", "never go on", "reset before", "timed out", "is empty"]) {
    assert.ok(stdout.includes(said), said);
  }
  assert.match(stdout, /hello.img \.\.\. ok.*\n +Hi\n/);
  assert.match(stdout, /1 passed, 5 failed/);
  assert.doesNotMatch(stdout, /[^\P{Cc}\t\n]/u);
  assert.match(Deno.readTextFileSync(`${folder.path}/out.xml`), /tests="6" failures="5"/);
});

testWith(PERMITTED, "shards share out the kernels that the filter leaves", async () => {
  using folder = sectorFolder();
  const shard = (n: number) => longmode(["test", folder.path, "--filter", "l", `--shard=${n}/2`]);
  const shares = [verdicts((await shard(1)).stdout), verdicts((await shard(2)).stdout)];
  assert.deepEqual(shares, [["fail.img ... FAILED", "hello.img ... ok"], ["halt.img ... FAILED"]]);
  assert.equal((await longmode(["test", folder.path, "--filter", "none"])).code, 2);
});

Deno.test("JUnit has a case for each printed test, and the guest's markup stays text", () => {
  const output = "a<b>... [ok]\r\nc&d...\t\x1b[31m[failed]\x1b[0m\n\0]]>";
  const xml = junit([{ name: "k", failure: 'status "35"', output, findings: "", seconds: 1 }]);
  assert.match(xml, /<testsuite name="k" tests="2" failures="1"/);
  assert.match(xml, /name="a&#60;b&#62;"\/>/);
  assert.match(xml, /name="c&#38;d"><failure message="status &#34;35&#34;">/);
  assert.doesNotMatch(xml, /[^\P{Cc}\t\n]|\]\]>/u);
});
