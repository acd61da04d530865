/** The errors of the protocol, as both ends see them. */

/** JSON-RPC's own codes, then ours. */
export const ErrorCode = {
  /** The frame is not JSON. */
  parse: -32700,
  /** The JSON is not a JSON-RPC 2.0 request. */
  invalidRequest: -32600,
  /** There is no such method. */
  methodNotFound: -32601,
  /** The params are malformed, or name something that the machine doesn't have. */
  invalidParams: -32602,
  /** A bug in Longmode. */
  internal: -32603,
  /** The request is past one of the limits that `hello` states. */
  limit: -32001,
  /** The machine doesn't exist, was destroyed, or died. */
  noMachine: -32002,
  /** Raised by the client itself: the connection ended before the answer came. */
  disconnected: -32003,
} as const;

/** A request that was answered with an error. */
export class RpcError extends Error {
  override name = "RpcError";

  constructor(readonly code: number, message: string) {
    super(message);
  }
}
