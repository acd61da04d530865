/** What SSE4.2 adds for text: the string comparisons, and CRC-32C. */

import type { Cpu } from "../../cpu.ts";
import type { Instruction } from "../../decode/instruction.ts";
import type { Emitter } from "../../emitter.ts";
import { XMM } from "../../layout.ts";
import { getRegister } from "../../operands.ts";
import { CF, OF, RAX, RCX, RDX, SF, ZF } from "../../registers.ts";
import type { I64 } from "../../wasm/expr.ts";
import { and, constant, extract, integer, shuffle, splat, xor } from "../../wasm/simd.ts";
import { define, type Definition } from "../definition.ts";
import { alwaysFallBack, row, sourcePointer } from "./operands.ts";

/** Bits of a string comparison's immediate. Bits 2 and 3 pick one of `AGGREGATIONS`. */
const WORDS = 1 << 0;
const SIGNED = 1 << 1;
const NEGATED = 1 << 4;
const ONLY_VALID = 1 << 5;
/** The highest index and not the lowest, or a mask of lanes and not of bits. */
const WIDE_OR_LAST = 1 << 6;

/** Whether place `i` of the text matches the pattern. Both hold only their valid characters. */
type Aggregation = (pattern: number[], text: number[], i: number, count: number) => boolean;

const AGGREGATIONS: Aggregation[] = [
  // Equal any, ranges, equal each, equal ordered.
  (set, text, i) => set.includes(text[i]),
  (bounds, text, i) =>
    bounds.some((high, n) => n & 1 && bounds[n - 1] <= text[i] && text[i] <= high),
  (pattern, text, i) => pattern[i] === text[i],
  (needle, text, i, count) => needle.every((wanted, n) => i + n >= count || text[i + n] === wanted),
];

/** The characters of an operand, up to the length in a register or else up to a zero. */
function charactersOf(cpu: Cpu, instruction: Instruction, index: number, explicit: boolean) {
  const control = Number(instruction.immediate);
  const size = control & WORDS ? 2 : 1;
  const pointer = sourcePointer(cpu, instruction, index);
  let length = 16 / size;
  if (explicit) {
    const width = instruction.size === 8 ? 8 : 4;
    const given = BigInt.asIntN(8 * width, getRegister(cpu, index === 0 ? RAX : RDX, width));
    length = Math.min(Math.abs(Number(given)), length);
  }
  const extension = control & SIGNED ? 32 - 8 * size : 0;
  const characters: number[] = [];
  for (let i = 0; i < length; i++) {
    const character = cpu.arena.get(pointer + i * size, size) << extension >> extension;
    if (character === 0 && !explicit) break;
    characters.push(character);
  }
  return characters;
}

function compareStrings(cpu: Cpu, instruction: Instruction, explicit: boolean, toIndex: boolean) {
  const control = Number(instruction.immediate);
  const count = control & WORDS ? 8 : 16;
  const pattern = charactersOf(cpu, instruction, 0, explicit);
  const text = charactersOf(cpu, instruction, 1, explicit);
  const matches = AGGREGATIONS[control >> 2 & 3];
  let bits = 0;
  for (let i = 0; i < count; i++) if (matches(pattern, text, i, count)) bits |= 1 << i;
  if (control & NEGATED) bits ^= (1 << (control & ONLY_VALID ? text.length : count)) - 1;

  const { arena } = cpu;
  if (toIndex) {
    const found = 31 - Math.clz32(control & WIDE_OR_LAST ? bits : bits & -bits);
    cpu.setLow(RCX, bits === 0 ? count : found);
  } else if (control & WIDE_OR_LAST) {
    for (let i = 0; i < 16; i++) arena.u8[XMM + i] = -(bits >> (i * count >> 4) & 1);
  } else {
    arena.u8.fill(0, XMM, XMM + 16);
    arena.set(XMM, 2, bits);
  }
  cpu.rflags = cpu.controlFlags | (bits ? CF : 0) | (bits & 1 ? OF : 0) |
    (text.length < count ? ZF : 0) | (pattern.length < count ? SF : 0);
}

/** Castagnoli's polynomial, with its bits reversed. */
const POLYNOMIAL = 0x82f63b78;

/** What one set bit of the remainder has become after so many steps of the division. */
function advanced(bit: number, steps: number): number {
  let value = 1 << bit;
  for (let i = 0; i < steps; i++) value = value >>> 1 ^ (value & 1 ? POLYNOMIAL : 0);
  return value >>> 0;
}

/** Divides by up to four bytes. That is linear, so each bit adds a constant: four at a time. */
function crcStep(cx: Emitter, remainder: I64, data: I64, size: number): I64 {
  const mixed = cx.let(splat(4, remainder.xor(data)));
  const terms = Array.from({ length: 2 * size }, (_, group) => {
    const bits = constant(4, (i) => 1 << 4 * group + i);
    const effects = constant(4, (i) => advanced(4 * group + i, 8 * size));
    return and(integer("eq", 4, and(mixed, bits), bits), effects);
  });
  let sum = cx.let(terms.reduce(xor));
  for (const distance of [1, 2]) sum = cx.let(xor(sum, shuffle(4, sum, sum, (i) => i ^ distance)));
  return cx.let(extract(4, sum).xor(remainder.shr(8 * size)));
}

function crc32(cx: Emitter): void {
  const data = cx.read(1);
  const size = cx.instruction.sizeOf(1);
  const remainder = crcStep(cx, cx.read(0), data, Math.min(size, 4));
  cx.write(0, size === 8 ? crcStep(cx, remainder, data.shr(32), 4) : remainder);
}

export function textDefinitions(): Definition[] {
  return [
    ...["pcmpestrm", "pcmpestri", "pcmpistrm", "pcmpistri"].map((mnemonic, i) =>
      row(mnemonic, `66 0f 3a 6${i}`, "Vx,Wx,Ib", alwaysFallBack, {
        unaligned: true,
        execute: (cpu, instruction) => compareStrings(cpu, instruction, i < 2, i % 2 === 1),
      })
    ),
    define("crc32", "f2 0f 38 f0", "Gd,Eb", { emit: crc32 }),
    define("crc32", "f2 0f 38 f1", "Gd,Ev", { emit: crc32 }),
  ];
}
