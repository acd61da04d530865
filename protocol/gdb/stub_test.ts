/** The stub at the level of packets, with no socket and no GDB. */

import assert from "node:assert/strict";
import fc from "fast-check";
import { Debugger } from "../../machine/debug/mod.ts";
import { CODE, DATA, Rig } from "../../tests/support/rig.ts";
import { GdbStub } from "./mod.ts";
import { frame } from "./packets.ts";

/** `inc qword [DATA]` in a loop. */
const COUNTER = "48 ff 04 25 00 00 04 00  eb f6";
const turn = () => new Promise((resolve) => setTimeout(resolve));

function connect() {
  const debug = new Debugger(new Rig(COUNTER, "interpreter"), { diagnosis: false });
  const peer = { heard: "", refused: false };
  const stub = new GdbStub({
    debug,
    async run(operation) {
      for (let next = await operation.next();; next = await operation.next()) {
        if (next.done) return next.value;
        await turn();
      }
    },
    pause: () => Promise.resolve(),
    ...{ detach() {}, kill() {}, refuse: () => void (peer.refused = true) },
  }, (bytes) => peer.heard += new TextDecoder().decode(bytes));
  const send = (text: string) => stub.receive(Uint8Array.from(text, (c) => c.charCodeAt(0)));
  const reply = async () => {
    let match;
    while (!(match = /\$((?!O\w\w)[^#]*)#\w\w$/.exec(peer.heard))) await turn();
    peer.heard = "";
    return match[1];
  };
  return { debug, stub, peer, send, reply, ask: (data: string) => (send(frame(data)), reply()) };
}

Deno.test("a packet may come in pieces, and a garbled one is asked for again", async () => {
  const { send, reply, peer } = connect();
  for (const character of "+$m20008,2#00") send(character);
  assert.equal(peer.heard, "-");
  for (const character of frame("m20008,2")) send(character);
  assert.equal(await reply(), "ebf6");
});

Deno.test("binary data is unescaped, and a partly mapped read is cut short", async () => {
  const { ask } = connect();
  assert.equal(await ask("X1ffffd,3:}\x03}]\xff"), "OK");
  assert.equal(await ask("m1ffffd,10"), "237dff");
  assert.match(await ask("m200000,1"), /^E/);
  assert.match(await ask("M1fffff,2:0102"), /^E/);
  assert.equal(await ask("m1fffff,1"), "ff", "a refused write changes nothing");
});

Deno.test("Ctrl-C stops the machine, even if it overtakes the packet that resumes", async () => {
  const { send, reply } = connect();
  send(`${frame("c")}\x03`);
  assert.match(await reply(), /^T02/);
  send(frame("c"));
  await turn();
  send("\x03");
  assert.match(await reply(), /^T02/);
});

Deno.test("stop replies name the point, and GDB's points go when it does", async () => {
  const { ask, stub, debug } = connect();
  await ask(`Z2,${DATA.toString(16)},8`);
  assert.equal(await ask("c"), "T05watch:40000;thread:1;");
  await ask(`Z0,${CODE.toString(16)},1`);
  assert.equal(await ask("vCont;c"), "T05swbreak:;thread:1;");
  stub.close();
  assert.equal(debug.machine.cpu.traps.any || debug.machine.memory.watchpoints.any, false);
});

Deno.test("a browser's request is refused before any packet in it counts", async () => {
  const { send, peer, debug } = connect();
  send(`POST / HTTP/1.1\r\n\r\n${frame("M40000,1:55")}`);
  await turn();
  assert.deepEqual([peer, debug.machine.memory.read8(DATA)], [{ heard: "", refused: true }, 0]);
});

Deno.test("each fuzzed packet is answered, and the stub serves on", async () => {
  const { ask, send, reply } = connect();
  const heads = [
    "m",
    "M",
    "X",
    "p",
    "P",
    "G",
    "Z",
    "z",
    "Z2,",
    "Z0,",
    "qRcmd,",
    "H",
    "q",
    "v",
    "b",
  ];
  const piece = fc.oneof(
    fc.constantFrom(",", ":", ";", "=", "-", "}", "0", "ffffffffffffffff", "40000", "77616c6b20"),
    fc.bigInt({ min: 0n, max: 2n ** 70n }).map((value) => value.toString(16)),
    fc.integer({ min: 0x25, max: 0xff }).map((code) => String.fromCharCode(code)),
  );
  const packets = fc.tuple(fc.constantFrom(...heads), fc.array(piece, { maxLength: 6 }));
  for (const [head, pieces] of fc.sample(packets, { seed: 1, numRuns: 400 })) {
    const data = head + pieces.join("");
    if (data !== "bc") assert.match(await ask(data), /^(|OK|E\w\w|[\da-fx]+|T05.*)$/, data);
  }
  send(`$${"m".repeat(1 << 20)}#00\xff\x00junk${frame("qC")}`);
  assert.equal(await reply(), "QC1");
});
