/** Tests a kernel from `deno test -A`, with no daemon: here, the shell of the built-in one. */

import assert from "node:assert/strict";
import { testWith } from "../tests/support/needs.ts";

// In a project of your own this is `Deno.test`, and `image` may be the path of any boot image.
testWith(
  { permissions: true },
  "the shell's page fault has the address that it wrote",
  async () => {
    const { buildKernel, BUILT_IN_KERNEL, launch } = await import("../mod.ts");
    await using client = await launch({ image: (await buildKernel(BUILT_IN_KERNEL)).elf });

    await client.call("breakpoints.add", { vector: 14 });
    const stop = client.call("exec.continue");
    while (!(await client.serialText()).endsWith("> ")) await client.once("serial");
    await client.call("keyboard.type", { text: "crash page-fault\n" });

    assert.equal((await stop).reason, "exception");
    assert.equal((await client.call("registers.read")).cr2, "0xdeadbeef");
    assert.match(await client.serialText(), /^Longmode kernel/);
  },
);
