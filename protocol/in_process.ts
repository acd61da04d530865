/** A client with a daemon of its own on this thread: no socket, no token and no Worker. */

import { Client, type Dialer } from "./client/mod.ts";
import { Connection } from "./daemon/connection.ts";
import { Hub } from "./daemon/hub.ts";
import { emptySetup, type FileRef, type Setup, USUAL_DEBUG_EXIT } from "./host/setup.ts";
import { parseSize } from "./quantities.ts";
import { Session } from "./session/session.ts";

/** What to boot. A file is its path or its bytes; with bytes alone, no permission is needed. */
export interface LaunchOptions {
  /** A kernel, disk image, ISO or snapshot. */
  image: string | Uint8Array;
  initrd?: string | Uint8Array;
  append?: string;
  /** An ELF with the image's symbols, if they aren't found unaided. */
  symbols?: string | Uint8Array;
  /** MiB, or such as "1G". */
  memory?: number | string;
  engine?: "jit" | "interpreter";
  /** The folders that `source.read` may read from; the working folder by default. */
  sourceRoots?: string[];
}

function setupOf({ image, initrd, append, symbols, memory, engine }: LaunchOptions): Setup {
  const file = (given: string | Uint8Array, name: string): FileRef =>
    typeof given === "string" ? { name: given } : { name, bytes: given };
  return {
    ...emptySetup(),
    ...{ image: file(image, "image"), append, engine },
    initrd: initrd ? [{ file: file(initrd, "initrd") }] : [],
    symbols: symbols ? [file(symbols, "symbols")] : [],
    memory: memory === undefined ? undefined : parseSize(String(memory)),
    board: { debugExit: USUAL_DEBUG_EXIT },
  };
}

/** Connects to a hub of this thread. Messages arrive in later turns, as they would from a socket. */
export function dialHub(hub: Hub, closed: () => Promise<void> | void = () => {}): Dialer {
  return (listener) => {
    const connection = new Connection(hub, {
      send: (text, sent) => queueMicrotask(() => (listener.message(text), sent())),
      drop: () => (connection.close(), listener.closed()),
    }, hub.defaultMachine);
    return Promise.resolve({
      send: (text) => void connection.receive(text),
      close: () => (connection.close(), closed()),
    });
  };
}

/** A hub whose machines run on this thread, with its first one paused at its first instruction. */
export async function localHub(options: LaunchOptions): Promise<Hub> {
  const setup = setupOf(options);
  const hub = new Hub({
    setup,
    start: (session, report) => new Session(session, report),
    sourceRoots: options.sourceRoots ?? ["."],
    snapshotFolder: "snapshots",
  });
  await hub.create(setup, true);
  return hub;
}

/** Boots a machine, paused at its first instruction. Closing the client ends it. */
export async function launch(options: LaunchOptions): Promise<Client> {
  const hub = await localHub(options);
  return Client.open(dialHub(hub, () => hub.close()), { reconnect: false });
}
