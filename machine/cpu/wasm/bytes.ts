/** A growing buffer that writes the integer encodings of the Wasm binary format. */

import type { Word } from "./expr.ts";

export class Bytes {
  length = 0;
  #buffer: Uint8Array<ArrayBuffer>;

  constructor(capacity = 512) {
    this.#buffer = new Uint8Array(capacity);
  }

  get contents(): Uint8Array<ArrayBuffer> {
    return this.#buffer.subarray(0, this.length);
  }

  byte(value: number): void {
    if (this.length === this.#buffer.length) this.#grow(1);
    this.#buffer[this.length++] = value;
  }

  append(bytes: ArrayLike<number>): void {
    if (this.length + bytes.length > this.#buffer.length) this.#grow(bytes.length);
    this.#buffer.set(bytes, this.length);
    this.length += bytes.length;
  }

  patch(position: number, value: number): void {
    this.#buffer[position] = value;
  }

  unsigned(value: number): void {
    for (; value > 0x7f; value >>>= 7) this.byte(value & 0x7f | 0x80);
    this.byte(value);
  }

  signed(value: Word): void {
    for (
      ;
      typeof value === "bigint" && (value > 0x3fffffffn || value < -0x3fffffffn);
      value >>= 7n
    ) {
      this.byte(Number(value & 0x7fn) | 0x80);
    }
    let rest = Number(value);
    for (; rest > 0x3f || rest < -0x40; rest = Math.floor(rest / 128)) {
      this.byte(rest & 0x7f | 0x80);
    }
    this.byte(rest & 0x7f);
  }

  /** Writes bytes after their count. */
  sized(bytes: ArrayLike<number>): void {
    this.unsigned(bytes.length);
    this.append(bytes);
  }

  /** Writes an ASCII name. */
  name(text: string): void {
    this.unsigned(text.length);
    for (let i = 0; i < text.length; i++) this.byte(text.charCodeAt(i));
  }

  #grow(needed: number): void {
    const larger = new Uint8Array(2 * (this.length + needed));
    larger.set(this.#buffer);
    this.#buffer = larger;
  }
}
