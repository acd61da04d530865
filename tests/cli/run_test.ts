/** `longmode run` as a whole process: exit statuses, streams and the files that it leaves. */

import assert from "node:assert/strict";
import { crc32, inflateSync } from "node:zlib";
import { connect } from "../../protocol/client/mod.ts";
import { sectorFolder, SECTORS } from "../support/boot_sectors.ts";
import { awaitUrl, longmode, spawnLongmode } from "../support/daemon.ts";
import { buildGuest, GUEST_FLAGS } from "../support/guests.ts";
import { testWith } from "../support/needs.ts";

const PERMITTED = { permissions: true };
const run = (cwd: string, ...args: string[]) => longmode(["run", ...args, ...GUEST_FLAGS], { cwd });
const readJson = (path: string | URL) => JSON.parse(Deno.readTextFileSync(path));

testWith(PERMITTED, "run takes bootimage's command line, with a comma in the path", async () => {
  using folder = sectorFolder();
  const finished = await run(".", "-drive", `format=raw,file=${folder.path}/hello.img`);
  assert.deepEqual(finished, { code: 33, stdout: "Hi", stderr: "" });
});

testWith(PERMITTED, "each ending has its status and its word in the report", async () => {
  using folder = sectorFolder();
  const endings = [
    ["fail", 35, "exit"],
    ["powerOff", 0, "power-off"],
    ["reset", 0, "power-off"],
    ["halt", 6, "hang"],
    ["counter", 124, "timeout"],
  ] as const;
  for (const [name, status, outcome] of endings) {
    const timeout = outcome === "timeout" ? "0.2" : "60";
    const { code } = await run(folder.path, `${name}.img`, "--report=r.json", "--timeout", timeout);
    const report = readJson(`${folder.path}/r.json`);
    assert.deepEqual([code, report.outcome], [status, outcome]);
    assert.ok(report.instructions > 0);
  }
});

testWith({ tools: ["gcc"] }, "a triple fault is told in prose and in the report", async () => {
  using folder = sectorFolder();
  // The 32-bit wrapping has no DWARF that serves: the full ELF is found beside it.
  const { elf32 } = buildGuest("faults/stale-selector");
  const { code, stdout, stderr } = await run(folder.path, "-kernel", elf32, "--report", "r.json");
  assert.deepEqual([code, stdout], [4, ""]);
  assert.match(stderr, /^triple fault: .*\n +at +on_breakpoint +stale-selector.c:7/);
  const { outcome, findings: [{ kind, at, cause, exceptions }] } = readJson(
    `${folder.path}/r.json`,
  );
  assert.deepEqual([outcome, kind, cause[0].function], [
    "triple-fault",
    "stale-selector",
    "init_gdt",
  ]);
  assert.deepEqual(exceptions[0], { vector: 13, errorCode: "0x10" });
  assert.deepEqual(Object.keys(at[0]), ["address", "function", "file", "line", "inlined"]);
  assert.match(at[0].address, /^0x[\da-f]+$/);
});

testWith(PERMITTED, "a bad image gets one message and status 2", async () => {
  using folder = sectorFolder();
  const elf = [0x7f, 0x45, 0x4c, 0x46, 2, 1, 1];
  const images = {
    missing: [null, /no such file/],
    empty: [[], /is empty/],
    short: [SECTORS.hello.subarray(0, 100), /bytes/],
    truncated: [elf, /trunc|short/],
    qcow: [[0x51, 0x46, 0x49, 0xfb, ...new Uint8Array(1020)], /qcow2.*qemu-img convert/],
    arm: [[...elf, ...new Uint8Array(9), 2, 0, 183, 0, ...new Uint8Array(600)], /ARM|AArch64/],
  } as const;
  for (const [name, [bytes, message]] of Object.entries(images)) {
    if (bytes) Deno.writeFileSync(`${folder.path}/${name}`, Uint8Array.from(bytes));
    for (
      const given of [[name], ["-kernel", name], ["-hda", name]].slice(0, bytes?.length ? 1 : 3)
    ) {
      const { code, stdout, stderr } = await run(folder.path, ...given);
      assert.deepEqual([code, stdout], [2, ""], name);
      assert.match(stderr, new RegExp(`^longmode: [^\n]*${name}[^\n]*\n$`));
      assert.match(stderr.replace(name, ""), message);
    }
  }
});

testWith(PERMITTED, "standard input reaches the guest whole", async () => {
  using folder = sectorFolder();
  const input = `${"é0123456789\n".repeat(1000)}q`;
  const args = ["run", "echo.img", ...GUEST_FLAGS];
  const { code, stdout } = await longmode(args, { cwd: folder.path, input });
  assert.deepEqual([code, stdout], [33, input]);
});

testWith(PERMITTED, "ports lead to files, and the screen is printed and pictured", async () => {
  using folder = sectorFolder();
  const { stdout } = await longmode([
    ...["run", "hello.img", "-display", "none", "-serial", "file:com 1.log", "-debugcon", "stdio"],
    ...["--screen", "--screenshot", "s.png"],
  ], { cwd: folder.path });
  assert.equal(Deno.readTextFileSync(`${folder.path}/com 1.log`), "Hi");
  assert.match(stdout, /^!\n(.*\n)*A\n$/);
  const png = Deno.readFileSync(`${folder.path}/s.png`);
  const view = new DataView(png.buffer);
  assert.deepEqual([view.getUint32(16), view.getUint32(20)], [720, 400]);
  assert.equal(view.getUint32(29), crc32(png.subarray(12, 29)));
  const rows = inflateSync(png.subarray(41, 41 + view.getUint32(33)));
  assert.equal(rows.length, 400 * (1 + 3 * 720));
  assert.deepEqual(new Set(rows), new Set([0, 0xa8]));
});

testWith(PERMITTED, "disk writes are written back, unless a flag says not to", async () => {
  using folder = sectorFolder();
  const image = () => Deno.readFileSync(`${folder.path}/copy.img`);
  for (const given of [["copy.img", "-snapshot"], ["-drive", "file=copy.img,snapshot=on"]]) {
    assert.equal((await run(folder.path, ...given)).code, 33);
    assert.deepEqual(image(), SECTORS.copy);
  }
  Deno.symlinkSync("copy.img", `${folder.path}/link.img`);
  await run(folder.path, "link.img");
  assert.deepEqual(image().subarray(512, 1024), SECTORS.copy.subarray(0, 512));
  assert.equal(image().length, SECTORS.copy.length);
});

testWith(PERMITTED, "Ctrl-C ends a run cleanly, with its report", async () => {
  using folder = sectorFolder();
  const process = spawnLongmode(["run", "counter.img", "--report=r", ...GUEST_FLAGS], folder.path);
  const reader = process.stdout.getReader();
  await reader.read();
  reader.releaseLock();
  process.kill("SIGINT");
  await process.stdin.close();
  assert.equal((await process.output()).code, 130);
  assert.equal(readJson(`${folder.path}/r`).outcome, "interrupted");
});

testWith(
  PERMITTED,
  "with a display, run serves the debugger and still ends with the guest",
  async () => {
    using folder = sectorFolder();
    const args = ["run", "hello.img", "-S", "--port", "0", ...GUEST_FLAGS.slice(2)];
    await using daemon = await awaitUrl(spawnLongmode(args, folder.path));
    await using client = await connect(daemon.url, { reconnect: false });
    await client.call("breakpoints.add", { at: "0x7c00" });
    assert.equal((await client.call("exec.continue")).rip, "0x7c00");
    assert.equal((await client.call("exec.continue")).reason, "exit");
    await daemon.process.status;
    const { code, stdout } = await daemon.stop();
    assert.deepEqual([code, stdout], [33, "Hi"]);
  },
);

testWith(PERMITTED, "every command has help, and a mistyped one a suggestion", async () => {
  for (const command of ["run", "serve", "build", "test", "init"]) {
    const { code, stdout } = await longmode([command, "--help"]);
    assert.ok(code === 0 && stdout.startsWith(`Usage: longmode ${command}`), command);
  }
  const { version } = readJson(new URL("../../package.json", import.meta.url));
  assert.equal((await longmode(["--version"])).stdout, `longmode ${version}\n`);
  const { code, stderr } = await longmode(["sevre"]);
  assert.deepEqual([code, stderr.includes("`longmode serve`")], [2, true]);
});
