/** `deno task soak [SECONDS]`: 50 clients on 8 machines, by default for 10 minutes. */

import { soak } from "./soak.ts";

/** The serial logs take some minutes to fill, so only the second half has to be flat. */
const MOST_GROWTH = 1.1;

const { readers, faults, vanished, requests, resident, stderr } = await soak(
  Number(Deno.args[0] ?? 600),
  50,
  8,
);
const total = (field: "sent" | "received") => readers.reduce((sum, each) => sum + each[field], 0);
const growth = Math.max(...resident.slice(8)) / Math.max(...resident.slice(4, 7));
console.log(`${readers.length} readers got ${total("received")} of ${total("sent")} serial bytes`);
console.log(`${faults} wrong bytes, ${requests} requests, ${vanished} clients vanished`);
console.log(`resident MiB: ${resident.join(" ")} (late growth ${growth.toFixed(2)})\n${stderr}`);
const isSound = faults === 0 && total("received") === total("sent") && growth <= MOST_GROWTH;
Deno.exit(isSound ? 0 : 1);
