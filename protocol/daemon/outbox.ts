/**
 * What goes to one client. A client that reads slowly or never costs a bounded amount of memory
 * and slows nobody: its serial output waits in the machine's log, and of other notifications only
 * the most recent are held.
 */

import { toBase64 } from "../base64.ts";
import { CHUNK_SIZE, LIMITS } from "../limits.ts";
import type { Notification } from "../schemas/mod.ts";
import type { Announcement } from "../session/messages.ts";
import type { ServedMachine, Watcher } from "./served_machine.ts";

/** The far end of a connection. */
export interface Peer {
  /** Calls `sent` once the text has left this process. */
  send(text: string, sent: () => void): void;
  /** Ends the connection at once. */
  drop(): void;
}

/** With so many characters unsent, only answers are added to them. */
const CONGESTED = 256 << 10;
/** With so many, the client asks and never listens. */
const HOPELESS = 4 * LIMITS.messageSize;
const MOST_HELD = 256;
/** Each of these makes the one before it void. */
const SUPERSEDING: Notification[] = ["screen", "progress", "breakpoints", "machines", "changed"];
/** Well under the 1 MiB that WebSocket libraries take by default, even in base64. */
const SERIAL_PIECE = CHUNK_SIZE / 16;

/** One client's outgoing messages. */
export class Outbox implements Watcher {
  readonly #peer: Peer;
  readonly #drained: () => void;
  #unsent = 0;
  #held: Announcement[] = [];
  #machine: ServedMachine | undefined;
  /** For COM1 and each other port that it follows, the next offset to send, within `#revision`. */
  #cursors = new Map<number, number>();
  #revision = "";
  /** Whether the client must still be told that output has started anew. */
  #restarted = false;

  /** `drained` is called whenever the client has caught up. */
  constructor(peer: Peer, drained: () => void) {
    this.#peer = peer;
    this.#drained = drained;
  }

  get congested(): boolean {
    return this.#unsent > CONGESTED;
  }

  /** The machine whose notifications it takes. */
  get machine(): ServedMachine | undefined {
    return this.#machine;
  }

  /** Follows another machine, or none, from its present output on. */
  attach(machine: ServedMachine | undefined): void {
    if (machine === this.#machine) return;
    this.#machine?.watchers.delete(this);
    this.#machine = machine;
    this.#held = this.#held.filter(({ method }) => method === "machines");
    if (!machine) return;
    machine.watchers.add(this);
    this.#revision = machine.revision;
    this.#cursors = new Map([[0, machine.logs[0].end]]);
  }

  /** Sends a port's output from an offset on. An offset of another revision counts as 0. */
  follow(port: number, from: number, revision: string | undefined): void {
    const machine = this.#machine;
    if (!machine) return;
    this.#noteRestart(machine);
    const isKnown = (revision ?? machine.revision) === machine.revision;
    this.#cursors.set(port, isKnown ? Math.min(from, machine.logs[port].end) : 0);
    this.#restarted ||= !isKnown;
    this.#sendOutput();
  }

  send(text: string): void {
    if (this.#unsent > HOPELESS) return this.#peer.drop();
    this.#unsent += text.length;
    this.#peer.send(text, () => {
      const wasCongested = this.congested;
      this.#unsent -= text.length;
      if (wasCongested && !this.congested) this.#catchUp();
    });
  }

  announce(announcement: Announcement): void {
    if (!this.congested) return this.#notify(announcement);
    const { method } = announcement;
    if (SUPERSEDING.includes(method)) this.#held = this.#held.filter((x) => x.method !== method);
    if (this.#held.push(announcement) > MOST_HELD) this.#held.shift();
  }

  output(): void {
    this.#sendOutput();
  }

  #notify({ method, params }: Announcement): void {
    this.send(JSON.stringify({ jsonrpc: "2.0", method, params }));
  }

  #catchUp(): void {
    this.#sendOutput();
    for (const announcement of this.#held.splice(0)) this.#notify(announcement);
    this.#drained();
  }

  #noteRestart(machine: ServedMachine): void {
    if (this.#revision === machine.revision) return;
    this.#revision = machine.revision;
    this.#restarted ||= this.#cursors.get(0)! > 0;
    for (const port of this.#cursors.keys()) this.#cursors.set(port, 0);
  }

  #sendOutput(): void {
    const machine = this.#machine;
    if (!machine) return;
    this.#noteRestart(machine);
    for (let [port, cursor] of this.#cursors) {
      const log = machine.logs[port];
      while (!this.congested && (cursor < log.end || this.#restarted)) {
        const offset = Math.max(cursor, log.start);
        const bytes = log.read(offset, offset + SERIAL_PIECE);
        this.#cursors.set(port, cursor = offset + bytes.length);
        this.#restarted = false;
        const params = { data: toBase64(bytes), port, offset, revision: machine.revision };
        this.#notify({ kind: "notification", method: "serial", params });
      }
    }
  }
}
