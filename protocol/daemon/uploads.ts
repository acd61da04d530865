/** Files that clients send in pieces. Each is its sender's alone, and serves once. */

import { InputError } from "../../machine/errors.ts";
import { ErrorCode, RpcError } from "../errors.ts";
import { LIMITS } from "../limits.ts";

interface Upload {
  owner: object;
  bytes: Uint8Array;
  received: number;
}

/** Even an empty upload takes some memory. */
const LEAST_COST = 4096;

/** The uploads of all clients, within one limit. */
export class Uploads {
  readonly #uploads = new Map<string, Upload>();
  #reserved = 0;
  #lastId = 0;

  /** Reserves room for a file, and returns the upload's id. */
  begin(owner: object, size: number): string {
    if (this.#reserved + Math.max(size, LEAST_COST) > LIMITS.uploadSize) {
      throw new RpcError(
        ErrorCode.limit,
        `Past the limit of ${LIMITS.uploadSize} bytes for all uploads that are not yet used.`,
      );
    }
    const id = String(++this.#lastId);
    this.#uploads.set(id, { owner, bytes: new Uint8Array(size), received: 0 });
    this.#reserved += Math.max(size, LEAST_COST);
    return id;
  }

  /** Adds a piece, and returns how much has come. */
  write(owner: object, id: string, piece: Uint8Array): number {
    const upload = this.#find(owner, id);
    if (upload.received + piece.length > upload.bytes.length) {
      throw new InputError(`Upload ${id} was begun with a size of ${upload.bytes.length} bytes.`);
    }
    upload.bytes.set(piece, upload.received);
    return upload.received += piece.length;
  }

  /** Hands over a whole file, and forgets it. */
  take(owner: object, id: string): Uint8Array {
    const { bytes, received } = this.#find(owner, id);
    if (received < bytes.length) {
      throw new InputError(`Only ${received} of upload ${id}'s ${bytes.length} bytes have come.`);
    }
    this.#forget(id);
    return bytes;
  }

  /** Forgets the uploads of a client that has gone. */
  abandon(owner: object): void {
    for (const [id, upload] of this.#uploads) if (upload.owner === owner) this.#forget(id);
  }

  #find(owner: object, id: string): Upload {
    const upload = this.#uploads.get(id);
    if (upload?.owner === owner) return upload;
    throw new InputError(`This client has no upload ${id}.`);
  }

  #forget(id: string): void {
    this.#reserved -= Math.max(this.#uploads.get(id)!.bytes.length, LEAST_COST);
    this.#uploads.delete(id);
  }
}
