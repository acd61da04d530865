/** The example scripts, run as their comments say. */

import assert from "node:assert/strict";
import { startDaemon } from "../support/daemon.ts";
import { buildGuest, ROOT } from "../support/guests.ts";
import { testWith } from "../support/needs.ts";

async function runExample(command: string, ...args: string[]): Promise<string> {
  await using daemon = await startDaemon([buildGuest("bench/paging").elf, "-S"]);
  const options = { args: [...args, daemon.url], cwd: ROOT };
  const { success, stdout, stderr } = await new Deno.Command(command, options).output();
  assert.ok(success, new TextDecoder().decode(stderr));
  return new TextDecoder().decode(stdout);
}

testWith({ tools: ["gcc"] }, "the TypeScript example finds the faulting line", async () => {
  const said = await runExample(Deno.execPath(), "run", "--allow-net", "examples/page_fault.ts");
  assert.match(said, /^page fault at 0x40000000\n(.*\n){3} +PT\[0\] = 0x0 \n.*kmain.*paging.c:25/);
});

// Debian's python3-websockets serves its own Python, which need not be the first on the PATH.
testWith({ tools: ["gcc", "python3"] }, "the Python example reads CR2", async (t) => {
  const hasPackage = (python: string) =>
    new Deno.Command("env", { args: [python, "-c", "import websockets"] }).outputSync().success;
  const python = ["python3", "/usr/bin/python3"].find(hasPackage);
  await t.step({
    name: "with the websockets package",
    ignore: !python && !Deno.env.get("CI"),
    async fn() {
      const said = await runExample(python ?? "python3", "examples/page_fault.py");
      assert.match(said, /^page fault at 0x40000000\n +page_fault at .*\n +kmain at /);
    },
  });
});
