/**
 * Kills one of two Workers, and fails unless the daemon copes. daemon_test.ts runs it as a process,
 * because `deno test` would type-check each Worker's modules anew.
 */

import assert from "node:assert/strict";
import { SECTORS } from "../support/boot_sectors.ts";
import { Client, ErrorCode } from "../../protocol/client/mod.ts";
import { emptySetup } from "../../protocol/host/setup.ts";
import { dialHub } from "../../protocol/in_process.ts";
import { startInWorker } from "../../protocol/session/in_worker.ts";
import type { Request, SessionPort } from "../../protocol/session/messages.ts";
import { Hub } from "../../protocol/daemon/hub.ts";

const ports: SessionPort[] = [];
const hub = new Hub({
  setup: { ...emptySetup(), image: { name: "spin", bytes: SECTORS.spin } },
  start: (options, take) => ports[ports.push(startInWorker(options, take)) - 1],
  sourceRoots: [],
  snapshotFolder: "",
});
await using client = await Client.open(dialHub(hub, () => hub.close()));
await client.call("machine.create");
const { id: other } = await client.call("machine.create");
const run = assert.rejects(client.call("exec.continue"), { code: ErrorCode.noMachine });
await client.once("running");

// No client can send this: it stands for a bug that throws outside any request.
ports[0].send(null as unknown as Request);
const { machines } = await client.once("machines");
await run;
assert.deepEqual(machines.map(({ state }) => state), ["dead", "paused"]);
assert.match(machines[0].error!, /TypeError/);
assert.equal((await client.call("exec.step", { machine: other })).instructions, 1);
assert.equal((await client.call("machine.reset", { paused: true })).state, "paused");
