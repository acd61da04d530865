/** Loads a daemon with many clients on several machines, some of which never read or vanish. */

import { type Client, connect } from "../../protocol/client/mod.ts";
import { sectorFolder } from "../support/boot_sectors.ts";
import { startDaemon } from "../support/daemon.ts";
import { rawSocket } from "../support/raw_socket.ts";

/** What a soak has seen. */
export interface Soaked {
  /** For each reading client, the serial bytes that it got, and that its machine sent. */
  readers: { received: number; sent: number }[];
  /** Bytes that were wrong, missing or doubled. */
  faults: number;
  vanished: number;
  requests: number;
  /** The daemon's resident memory in MiB, at the end of each tenth of the time. */
  resident: number[];
  stderr: string;
}

const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

async function residentMib(pid: number): Promise<number> {
  const { stdout } = await new Deno.Command("ps", { args: ["-o", "rss=", "-p", `${pid}`] })
    .output();
  return Math.round(Number(new TextDecoder().decode(stdout)) / 1024);
}

/** Asks for much, and reads none of it. */
async function deafClient(url: string) {
  const raw = await rawSocket(url);
  raw.socket.pause();
  const params = { address: 0, length: 1 << 18, space: "physical" };
  for (let id = 0; id < 100; id++) {
    raw.socket.send(JSON.stringify({ jsonrpc: "2.0", id, method: "memory.read", params }));
  }
  return raw;
}

/** Of every ten clients, one never reads, one keeps vanishing, and the rest read. */
export async function soak(seconds: number, clients: number, machines: number): Promise<Soaked> {
  using folder = sectorFolder();
  await using daemon = await startDaemon(["counter.img", "--history", "8M"], folder.path);
  await using owner = await connect(daemon.url);
  for (let i = 1; i < machines; i++) await owner.call("machine.create", { paused: false });
  const ids = (await owner.call("machine.list")).machines.map(({ id }) => id);
  const seen = { faults: 0, vanished: 0, requests: 0 };
  const readers: { client: Client; received: number }[] = [];
  const loops: Promise<void>[] = [];
  let isOver = false;
  const repeat = async (action: () => Promise<unknown>) => {
    while (!isOver) await Promise.all([action(), sleep(500)]);
  };

  await using stack = new AsyncDisposableStack();
  for (let i = 0; i < clients; i++) {
    const url = `${daemon.url}&machine=${ids[i % machines]}`;
    if (i % 10 === 8) stack.use(await deafClient(url));
    else if (i % 10 === 9) {
      loops.push(repeat(async () => {
        using raw = await rawSocket(url);
        await raw.call("upload.begin", { size: 1 << 20 });
        raw.call("memory.read", { address: 0, length: 1 << 16 });
        seen.vanished++;
      }));
    } else {
      const reader = { client: stack.use(await connect(url)), received: 0 };
      readers.push(reader);
      await reader.client.followSerial((bytes) => {
        for (const byte of bytes) if (byte !== reader.received++ % 256) seen.faults++;
      });
      loops.push(repeat(() => (seen.requests++, reader.client.call("registers.read"))));
    }
  }

  const resident: number[] = [];
  while (resident.length < 10) {
    await sleep(100 * seconds);
    resident.push(await residentMib(daemon.process.pid));
  }
  isOver = true;
  await Promise.all(loops);
  const counts = await Promise.all(readers.map(async (reader) => {
    await reader.client.call("exec.pause");
    const { total: sent } = await reader.client.call("serial.read", { last: 0 });
    return { received: reader.received, sent };
  }));
  await stack.disposeAsync();
  await owner.close();
  return { readers: counts, ...seen, resident, stderr: (await daemon.stop()).stderr };
}
