/** What one daemon will take. `hello` states these, and docs/security.md explains them. */

const MIB = 2 ** 20;

/** Sizes are in bytes. */
export const LIMITS = {
  /** One JSON-RPC message. */
  messageSize: 16 * MIB,
  /** The commas and opening brackets of one message: a value costs far more than its text. */
  messageValues: 100_000,
  /** One `memory.read` or `memory.write`. */
  readLength: MIB,
  /** Connections at once. */
  clients: 64,
  /** Machines at once. */
  machines: 16,
  /** Uploads that are not yet used, of all clients together. */
  uploadSize: 512 * MIB,
  /** Unanswered requests of one client. */
  pendingRequests: 1024,
  /** The most recent serial output that is kept of each port. */
  serialLog: 8 * MIB,
  /** One source file. */
  sourceSize: 4 * MIB,
  /** One `keyboard.type` or `serial.write`. */
  inputLength: 65536,
  /** Input that the guest has not yet read, of each device. */
  queuedInput: MIB,
} as const;

/** The most that one message of an upload, a download or serial output carries. */
export const CHUNK_SIZE = MIB;
