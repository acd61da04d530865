import assert from "node:assert/strict";
import { DATA, Rig } from "../../../tests/support/rig.ts";
import { Debugger } from "../mod.ts";

/** Runs machine code for nine million steps, with RBX pointing at zeroed data. */
async function watch(code: string, inputs = { keyboard: false, serial: false }) {
  const rig = new Rig(code);
  rig.cpu.setLow(3, DATA);
  const debug = new Debugger(rig, { reboot: false, stopOnHang: true });
  debug.diagnosis!.inputs = inputs;
  debug.untilTime = 1e9;
  for await (const progress of debug.continue()) {
    if (progress === "idle" || debug.instructions > 9e6) debug.pause();
  }
  return { stuck: debug.diagnosis!.stuck, kinds: debug.findings.map(({ kind }) => kind) };
}

const HANGS = {
  "hlt with interrupts off": ["f4", "halted"],
  "a jump to itself": ["eb fe", "halted"],
  "a wait for a byte": ["80 3b 00 74 fb", "deadlock"],
  "a wait that counts in a register": ["48 ff c1 80 3b 00 74 f8", "deadlock"],
  "a wait that counts in memory": ["48 ff 43 08 80 3b 00 74 f7", "deadlock"],
  "a wait that pauses on port 0x80": ["e6 80 80 3b 00 74 f9", "deadlock"],
};

for (const [name, [code, kind]] of Object.entries(HANGS)) {
  Deno.test(`${name} is proven to be a hang`, async () => {
    assert.deepEqual(await watch(code), { stuck: true, kinds: [kind] });
  });
}

const WAITS = {
  "a loop that ends when its count overflows": "48 ff c1 75 fb f4",
  "a count that reaches a branch through memory": "48 ff c1 48 89 0b 48 83 3b ff 75 f4 f4",
  "a count that reaches a branch a round later": "48 89 d0 48 89 ca 48 ff c1 48 85 c0 79 f2 f4",
  "a search that moves through memory": "48 ff c1 0f b7 d1 80 3c 13 00 74 f4 f4",
  "a wait for the time-stamp counter": "0f 31 31 c0 85 d2 74 f8 f4",
  "a wait for a port": "e4 64 a8 01 74 fa f4",
};

for (const [name, code] of Object.entries(WAITS)) {
  Deno.test(`${name} is not taken for a hang`, async () => {
    assert.deepEqual(await watch(code), { stuck: false, kinds: [] });
  });
}

Deno.test("sleeping until a key comes is a hang only if there is no keyboard", async () => {
  const onlyKeyboard = "b0 11 e6 20 b0 20 e6 21 b0 04 e6 21 b0 01 e6 21 b0 fd e6 21 fb f4";
  assert.equal((await watch(onlyKeyboard)).stuck, true);
  assert.equal((await watch(onlyKeyboard, { keyboard: true, serial: false })).stuck, false);
});
