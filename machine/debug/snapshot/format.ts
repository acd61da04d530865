/**
 * The snapshot file: a header, and one tree of plain data, compressed. docs/snapshots.md describes
 * it. Every later release must open what this one writes.
 */

import { InputError } from "../../errors.ts";
import { viewOf } from "../../firmware/bytes.ts";
import { isSnapshot, MAGIC } from "./magic.ts";

export const VERSION = 1;

/** Offsets in the file. The checksum covers all that follows it. */
const AT = { version: 16, checksum: 20, packedSize: 52, size: 60, body: 68 };
/** The most that a snapshot holds once it is unpacked: RAM, images and symbols together. */
export const LARGEST = 4 * 2 ** 30;

type Bytes = Uint8Array<ArrayBuffer>;

function join(pieces: readonly Uint8Array[]): Bytes {
  const whole = new Uint8Array(pieces.reduce((sum, piece) => sum + piece.length, 0));
  pieces.reduce((at, piece) => (whole.set(piece, at), at + piece.length), 0);
  return whole;
}

/** Gives up on output beyond `most` bytes, so that a small file cannot ask for much memory. */
async function pump(
  input: Bytes,
  through: CompressionStream | DecompressionStream,
  most: number,
): Promise<Uint8Array[]> {
  const PIECE = 0x10000;
  let at = 0;
  const source = new ReadableStream<Bytes>({
    pull: (stream) =>
      at < input.length ? stream.enqueue(input.subarray(at, at += PIECE)) : stream.close(),
  });
  const pieces: Uint8Array[] = [];
  for await (const piece of source.pipeThrough(through)) {
    if ((most -= piece.length) < 0) throw new RangeError("it holds more than its header says");
    pieces.push(piece);
  }
  return pieces;
}

async function checksumOf(file: Uint8Array): Promise<Uint8Array> {
  const covered = file.subarray(AT.packedSize) as Bytes;
  return new Uint8Array(await crypto.subtle.digest("SHA-256", covered));
}

/** The length of some JSON, the JSON, and the byte arrays that it points into. */
function serialize(tree: unknown): Bytes {
  const blobs: Uint8Array[] = [];
  const places = new Map<Uint8Array, number>();
  let length = 0;
  const json = JSON.stringify(tree, function (this: Record<string, unknown>, key, replaced) {
    const value = this[key];
    if (typeof value === "bigint") return { $bigint: value.toString() };
    if (typeof value === "number" && !Number.isFinite(value)) return { $number: `${value}` };
    if (!(value instanceof Uint8Array)) return replaced;
    if (!places.has(value)) {
      places.set(value, length);
      blobs.push(value);
      length += value.length;
    }
    return { $bytes: [places.get(value), value.length] };
  });
  const text = new TextEncoder().encode(json);
  if (4 + text.length + length > LARGEST) {
    throw new InputError("this machine is too large for a snapshot, which holds up to 4 GiB");
  }
  const head = new Uint8Array(4);
  viewOf(head).setUint32(0, text.length, true);
  return join([head, text, ...blobs]);
}

function deserialize(body: Uint8Array): unknown {
  const blobs = body.subarray(4 + viewOf(body).getUint32(0, true));
  const json = new TextDecoder().decode(body.subarray(4, body.length - blobs.length));
  return JSON.parse(json, (_, value) => {
    if (typeof value !== "object" || value === null) return value;
    if ("$bigint" in value) return BigInt(value.$bigint);
    if ("$number" in value) return Number(value.$number);
    if (!("$bytes" in value)) return value;
    const [start, length] = value.$bytes;
    const bytes = blobs.slice(start, start + length);
    if (bytes.length !== length) throw new RangeError("it points past its own end");
    return bytes;
  });
}

/** Makes a file of a tree. The tree is read before the first wait, so it may change afterwards. */
export async function pack(tree: unknown): Promise<Uint8Array> {
  const body = serialize(tree);
  const packed = await pump(body, new CompressionStream("deflate"), Infinity);
  const file = join([new Uint8Array(AT.body), ...packed]);
  const view = viewOf(file);
  file.set(new TextEncoder().encode(MAGIC));
  view.setUint32(AT.version, VERSION, true);
  view.setBigUint64(AT.packedSize, BigInt(file.length - AT.body), true);
  view.setBigUint64(AT.size, BigInt(body.length), true);
  file.set(await checksumOf(file), AT.checksum);
  return file;
}

/** The error for a file that is a snapshot but cannot be used. */
export function damaged(name: string, why: unknown): InputError {
  return new InputError(
    `${name} is a damaged snapshot: ${why instanceof Error ? why.message : why}`,
  );
}

/** The tree in a file. Throws an `InputError` that calls the file by `name`. */
export async function unpack(file: Uint8Array, name: string): Promise<unknown> {
  if (!isSnapshot(file)) throw new InputError(`${name} is not a Longmode snapshot`);
  if (file.length < AT.body) throw damaged(name, "it ends within its header");
  const view = viewOf(file);
  const version = view.getUint32(AT.version, true);
  if (version > VERSION) {
    throw new InputError(
      `${name} is a snapshot of version ${version}, from a newer Longmode. ` +
        `This one opens up to version ${VERSION}: upgrade it.`,
    );
  }
  if (version === 0) throw damaged(name, "there is no version 0");
  const length = AT.body + Number(view.getBigUint64(AT.packedSize, true));
  if (file.length !== length) throw damaged(name, `it has ${file.length} bytes, not ${length}`);
  if ((await checksumOf(file)).some((byte, i) => byte !== file[AT.checksum + i])) {
    throw damaged(name, "its checksum is wrong");
  }
  try {
    const size = Math.min(Number(view.getBigUint64(AT.size, true)), LARGEST);
    const packed = file.subarray(AT.body) as Bytes;
    return deserialize(join(await pump(packed, new DecompressionStream("deflate"), size)));
  } catch (error) {
    throw damaged(name, error);
  }
}
