/**
 * The typed client. It runs in browsers too, so it takes only types from the schemas. When the
 * connection drops it dials again, attaches to the same machine and resumes serial output.
 */

import { fromBase64, toBase64 } from "../base64.ts";
import { ErrorCode, RpcError } from "../errors.ts";
import { CHUNK_SIZE } from "../limits.ts";
import type { Method, Notification, Notifications, Params, Result } from "../schemas/mod.ts";
import type { Dialer, Link } from "./link.ts";

/** How a client connects. */
export interface ClientOptions {
  /** The machine to attach to. By default, the daemon's first. */
  machine?: string;
  /** Whether to dial again when the connection drops. True by default. */
  reconnect?: boolean;
}

/** "open" again after "reconnecting" means that notifications other than serial were missed. */
export type ConnectionState = "open" | "reconnecting" | "closed";

/** The daemon's notifications, and the client's own about its connection. */
export type Events = { [N in Notification]: Notifications[N] } & { connection: ConnectionState };

/**
 * Takes serial output. `offset` is where the bytes belong. If it is less than what came before,
 * the machine went back in time or started anew, and the output from there on is void.
 */
export type SerialListener = (bytes: Uint8Array, offset: number) => void;

/** The params may be left out where none is required. */
type Arguments<M extends Method> = Record<never, never> extends Params<M> ? [params?: Params<M>]
  : [params: Params<M>];

const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 2000;

/** A connection to a daemon, attached to one machine at a time. */
export class Client implements AsyncDisposable {
  readonly #dial: Dialer;
  readonly #reconnect: boolean;
  readonly #pending = new Map<number, PromiseWithResolvers<unknown>>();
  readonly #listeners = new Map<keyof Events, Set<(event: never) => void>>();
  #machine: string | undefined;
  #link: Link | undefined;
  #state: ConnectionState = "open";
  #nextId = 1;
  #retry: ReturnType<typeof setTimeout> | undefined;
  #serial: { listener: SerialListener; from: number; revision?: string } | undefined;
  /** The id of the `serial.follow` to wait for: before its answer, output comes from elsewhere. */
  #awaitedFollow: number | undefined;

  private constructor(dial: Dialer, options: ClientOptions) {
    this.#dial = dial;
    this.#machine = options.machine;
    this.#reconnect = options.reconnect ?? true;
    this.on("serial", (event) => this.#takeSerial(event));
  }

  /** Connects. It fails if the first attempt does. */
  static async open(dial: Dialer, options: ClientOptions = {}): Promise<Client> {
    const client = new Client(dial, options);
    try {
      await client.#connect();
      if (options.machine) await client.attach(options.machine);
    } catch (error) {
      await client.close();
      throw error;
    }
    return client;
  }

  get state(): ConnectionState {
    return this.#state;
  }

  /** Calls a method. An error answer, or a lost connection, rejects with an `RpcError`. */
  call<M extends Method>(method: M, ...[params]: Arguments<M>): Promise<Result<M>> {
    if (!this.#link) return Promise.reject(new RpcError(ErrorCode.disconnected, "Not connected"));
    const id = this.#nextId++;
    const answer = Promise.withResolvers<unknown>();
    this.#pending.set(id, answer);
    this.#link.send(JSON.stringify({ jsonrpc: "2.0", id, method, params }));
    return answer.promise as Promise<Result<M>>;
  }

  /** Listens for a notification. Returns the function that ends the listening. */
  on<E extends keyof Events>(event: E, listener: (event: Events[E]) => void): () => void {
    const listeners = this.#listeners.get(event) ?? new Set();
    this.#listeners.set(event, listeners.add(listener));
    return () => void listeners.delete(listener);
  }

  /** The next notification of a kind. */
  once<E extends keyof Events>(event: E): Promise<Events[E]> {
    return new Promise((resolve) => {
      const stop = this.on(event, (value) => (stop(), resolve(value)));
    });
  }

  /** Switches to another machine, for this connection and those that replace it. */
  async attach(machine: string): Promise<Result<"machine.attach">> {
    const status = await this.call("machine.attach", { id: machine });
    this.#machine = machine;
    await this.#resumeSerial();
    return status;
  }

  /** Gives one listener all of COM1's output, past and future, with no gap at a reconnection. */
  followSerial(listener: SerialListener): Promise<void> {
    this.#serial = { listener, from: 0 };
    return this.#resumeSerial();
  }

  /** COM1's output so far, as text. */
  async serialText(): Promise<string> {
    return new TextDecoder().decode(fromBase64((await this.call("serial.read")).data));
  }

  /** Sends a file of any size, and returns the `upload` that `machine.load` and others take. */
  async upload(bytes: Uint8Array, progress?: (sent: number) => void): Promise<string> {
    const { upload } = await this.call("upload.begin", { size: bytes.length });
    for (let at = 0; at < bytes.length; at += CHUNK_SIZE) {
      const chunk = bytes.subarray(at, at + CHUNK_SIZE);
      await this.call("upload.write", { upload, data: toBase64(chunk) });
      progress?.(at + chunk.length);
    }
    return upload;
  }

  /** Saves the machine and fetches the snapshot, which `machine.load` takes as an image. */
  async downloadSnapshot(): Promise<Uint8Array<ArrayBuffer>> {
    const bytes = new Uint8Array((await this.call("snapshot.save")).size);
    for (let offset = 0; offset < bytes.length; offset += CHUNK_SIZE) {
      bytes.set(fromBase64((await this.call("snapshot.read", { offset })).data), offset);
    }
    return bytes;
  }

  /** Ends the connection for good. Calls that still wait are rejected. */
  async close(): Promise<void> {
    if (this.#state === "closed") return;
    const link = this.#link;
    clearTimeout(this.#retry);
    this.#drop("closed");
    await link?.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #connect(): Promise<void> {
    const link = await this.#dial({
      message: (text) => this.#receive(text),
      closed: () => this.#lost(),
    });
    if (this.#state === "closed") await link.close();
    else this.#link = link;
  }

  #lost(): void {
    if (this.#state === "closed") return;
    this.#drop(this.#reconnect ? "reconnecting" : "closed");
    if (this.#reconnect) this.#redial(FIRST_RETRY_MS);
  }

  #redial(delay: number): void {
    this.#retry = setTimeout(async () => {
      await this.#connect().catch(() => {});
      if (this.#state === "closed") return;
      if (!this.#link) return this.#redial(Math.min(2 * delay, LONGEST_RETRY_MS));
      // A daemon that was restarted no longer has our machine; its default one takes over.
      if (this.#machine) await this.attach(this.#machine).catch(() => this.#machine = undefined);
      if (!this.#machine) await this.#resumeSerial().catch(() => {});
      if (this.#link) this.#emit("connection", this.#state = "open");
    }, delay);
  }

  #drop(state: ConnectionState): void {
    this.#link = undefined;
    if (this.#serial) this.#awaitedFollow = this.#nextId;
    const error = new RpcError(ErrorCode.disconnected, "The connection ended before the answer");
    for (const { reject } of this.#pending.values()) reject(error);
    this.#pending.clear();
    this.#emit("connection", this.#state = state);
  }

  async #resumeSerial(): Promise<void> {
    if (!this.#serial) return;
    const { from, revision } = this.#serial;
    this.#awaitedFollow = this.#nextId;
    await this.call("serial.follow", { from, revision });
  }

  #takeSerial({ port, data, offset, revision }: Notifications["serial"]): void {
    const serial = this.#serial;
    if (!serial || port !== 0 || this.#awaitedFollow !== undefined) return;
    const bytes = fromBase64(data);
    serial.from = offset + bytes.length;
    serial.revision = revision;
    serial.listener(bytes, offset);
  }

  #receive(text: string): void {
    const { id, method, params, result, error } = JSON.parse(text);
    if (method) return this.#emit(method, params);
    if (id === this.#awaitedFollow) this.#awaitedFollow = undefined;
    const answer = this.#pending.get(id);
    this.#pending.delete(id);
    if (error) answer?.reject(new RpcError(error.code, error.message));
    else answer?.resolve(result);
  }

  #emit<E extends keyof Events>(event: E, value: Events[E]): void {
    for (const listener of [...this.#listeners.get(event) ?? []]) listener(value as never);
  }
}
