/** A growing run of bytes, with the labels in it and the places that wait for an address. */

import type { Label } from "../ir/ir.ts";

/** Bytes to be filled with `label + addend`, less their own address if `relative`. */
export interface Fixup {
  offset: number;
  width: number;
  label: Label;
  addend: number;
  relative: boolean;
}

/** The content of one ELF section. */
export class Section {
  readonly labels: Map<Label, number> = new Map();
  readonly fixups: Fixup[] = [];
  size = 0;
  /** Chosen by the linker. Zero for a section that is not loaded. */
  address = 0;
  /** May be shorter than `size`: zeros at the end take no room. */
  #buffer = new Uint8Array(1024);

  constructor(readonly name: string) {}

  /** The content. */
  get bytes(): Uint8Array {
    this.#reserve();
    return this.#buffer.subarray(0, this.size);
  }

  /** Puts `label` at the present end. */
  mark(label: Label): void {
    this.labels.set(label, this.size);
  }

  /** Appends single bytes. */
  put(...bytes: number[]): void {
    this.append(bytes);
  }

  append(bytes: ArrayLike<number>): void {
    this.size += bytes.length;
    this.#reserve();
    this.#buffer.set(bytes, this.size - bytes.length);
  }

  /** Appends a little-endian integer of `width` bytes. */
  integer(width: number, value: number | bigint): void {
    this.size += width;
    this.patch(this.size - width, width, value);
  }

  patch(offset: number, width: number, value: number | bigint): void {
    this.#reserve();
    let rest = BigInt(value);
    for (let at = offset; at < offset + width; at++, rest >>= 8n) {
      this.#buffer[at] = Number(rest & 0xffn);
    }
  }

  /** Appends room for an address. */
  reference(width: number, label: Label, addend = 0, relative = false): void {
    this.fixups.push({ offset: this.size, width, label, addend, relative });
    this.size += width;
  }

  /** Appends UTF-8 and a terminating zero. */
  text(text: string): void {
    this.append(ENCODER.encode(`${text}\0`));
  }

  /** Appends an unsigned LEB128 number. */
  uleb(value: number): void {
    for (; value >= 0x80; value >>>= 7) this.put(value & 0x7f | 0x80);
    this.put(value);
  }

  /** Appends a signed LEB128 number. */
  sleb(value: number): void {
    for (; value < -0x40 || value >= 0x40; value >>= 7) this.put(value & 0x7f | 0x80);
    this.put(value & 0x7f);
  }

  /** Appends what `fill` does, preceded by its length in `width` bytes. */
  withLength(width: number, fill: () => void): void {
    const start = this.size += width;
    fill();
    this.patch(start - width, width, this.size - start);
  }

  align(alignment: number): void {
    this.size = alignUp(this.size, alignment);
  }

  #reserve(): void {
    if (this.size <= this.#buffer.length) return;
    const grown = new Uint8Array(this.size * 2);
    grown.set(this.#buffer);
    this.#buffer = grown;
  }
}

const ENCODER = new TextEncoder();

/** The least multiple of `alignment` that is not below `value`. */
export function alignUp(value: number, alignment: number): number {
  return Math.ceil(value / alignment) * alignment;
}
