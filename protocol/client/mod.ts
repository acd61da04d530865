/** The typed client for scripts, tests and the page. It needs nothing but a WebSocket. */

import { Client, type ClientOptions } from "./client.ts";
import { socketDialer, socketUrl } from "./link.ts";

export { fromBase64, toBase64 } from "../base64.ts";
export { ErrorCode, RpcError } from "../errors.ts";
export type * from "../schemas/mod.ts";
export * from "./client.ts";
export type { Dialer, Link, LinkListener } from "./link.ts";

/** Connects to the URL that `longmode serve` prints, token included. */
export function connect(daemon: string | URL, options: ClientOptions = {}): Promise<Client> {
  const url = socketUrl(daemon);
  const machine = options.machine ?? url.searchParams.get("machine") ?? undefined;
  url.searchParams.delete("machine");
  return Client.open(socketDialer(url), { ...options, machine });
}
