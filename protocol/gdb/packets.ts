/** The framing of GDB's remote protocol: `$data#checksum`, acknowledgements and Ctrl-C. */

import { InputError } from "../../machine/errors.ts";

/** The most data that one packet holds. GDB is told, and stays below it. */
export const PACKET_SIZE = 0x4000;

/** A packet's data has one character for each byte. "foreign" is a peer that is not GDB. */
export type Received =
  | { kind: "packet"; data: string }
  | { kind: "garbled" | "interrupt" | "resend" | "foreign" };

const CTRL_C = "\x03";

function checksumOf(data: string): string {
  let sum = 0;
  for (let i = 0; i < data.length; i++) sum += data.charCodeAt(i);
  return toHex([sum & 0xff]);
}

export function toHex(bytes: Iterable<number>): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

export function fromHex(text: string): Uint8Array {
  if (text.length % 2 || /[^\da-f]/i.test(text)) throw new InputError("that is not hex bytes");
  return Uint8Array.from(text.match(/../g) ?? [], (pair) => parseInt(pair, 16));
}

/** Undoes the escapes of binary data. */
export function fromBinary(text: string): Uint8Array {
  const plain = text.replace(/}(.)/gs, (_, next) => String.fromCharCode(next.charCodeAt(0) ^ 0x20));
  return Uint8Array.from(plain, (character) => character.charCodeAt(0));
}

/** Frames ASCII data that needs no escapes. */
export function frame(data: string): string {
  return `$${data}#${checksumOf(data)}`;
}

/** Cuts a stream of bytes into packets, wherever the transport has split it. */
export class PacketReader {
  /** What has come since `$`; null between packets. */
  #data: string | null = null;
  /** What has come since `#`. */
  #checksum: string | null = null;
  #greeted = false;

  *read(bytes: Uint8Array): Generator<Received> {
    for (const byte of bytes) {
      const received = this.#take(String.fromCharCode(byte));
      if (received) yield received;
    }
  }

  #take(character: string): Received | null {
    if (this.#data === null) return this.#betweenPackets(character);
    if (this.#checksum === null) {
      if (character === "#") this.#checksum = "";
      else if (character === "$") this.#data = "";
      else if (this.#data.length <= PACKET_SIZE) this.#data += character;
      return null;
    }
    this.#checksum += character.toLowerCase();
    if (this.#checksum.length < 2) return null;
    const data = this.#data;
    const sound = data.length <= PACKET_SIZE && this.#checksum === checksumOf(data);
    this.#data = this.#checksum = null;
    this.#greeted ||= sound;
    return sound ? { kind: "packet", data } : { kind: "garbled" };
  }

  /** A web page can make a browser send to this port, but its request starts with a word. */
  #betweenPackets(character: string): Received | null {
    if (character === "$") this.#data = "";
    else if (character === CTRL_C) return { kind: "interrupt" };
    else if (character === "-") return { kind: "resend" };
    else if (character !== "+" && !this.#greeted) return { kind: "foreign" };
    return null;
  }
}
