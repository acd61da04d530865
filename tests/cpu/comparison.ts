/**
 * Runs cases on the host and in both tiers, and compares all that the manuals define. What they
 * leave open is listed here, since Intel and AMD both have to pass.
 */

import assert from "node:assert/strict";
import iced from "iced-x86";
import { GP, XM } from "../../machine/cpu/fault.ts";
import * as bit from "../../machine/cpu/registers.ts";
import type { Case } from "./cases.ts";
import type { Encoded } from "./encodings.ts";
import { Guest, runOnHost, type State } from "./state.ts";
import { get } from "./values.ts";

const { RflagsBits } = iced;
const FLAGS = ["OF", "SF", "ZF", "AF", "CF", "PF"] as const;
const CODES = { C0: 0x100, C1: 0x200, C2: 0x400, C3: 0x4000 };
const TRANSCENDENTAL = /^F(sin|cos|sincos|ptan|patan|2xm1|yl2x|yl2xp1)$/;
const [OVERFLOW, UNDERFLOW, PRECISION] = [8, 0x10, 0x20];

/** The flags that an instruction leaves undefined, as iced-x86's bits. */
export function undefinedFlags({ instruction, form }: Encoded): number {
  // CF is undefined once a byte or a word is shifted by its size.
  const narrowShift = /^(Shl|Shr|Sal)_rm(8|16)_(CL|imm8)/.test(form.name);
  return instruction.rflagsUndefined | (narrowShift ? RflagsBits.CF : 0);
}

/** Whether the manuals give a case no result at all. */
function isUndefined({ code: [{ form, instruction }], before, places }: Case): boolean {
  // Whether a store that an unmasked exception cancels may still fault.
  const strays = places.some((at) => at < 0 || at >= before.window.length);
  if (strays && ~before.x87[0] & 0x3f) return true;
  if (/^Sh[lr]d_rm16/.test(form.name)) {
    const count = form.name.endsWith("CL")
      ? Number(before.registers[bit.RCX] & 31n)
      : instruction.immediate8;
    return (count & 31) >= 16;
  }
  const exponent = Number(get(before.st(0)) >> 64n & 0x7fffn) - 16383;
  const isNan = exponent === 16384 && BigInt.asUintN(63, get(before.st(0))) !== 0n;
  if (form.mnemonic === "F2xm1") return exponent >= 0 && exponent < 16384;
  return form.mnemonic === "Fyl2xp1" && exponent >= -2 && !isNan;
}

/** Whether two extended values are at most so many units of the last place apart. */
function isClose(a: bigint, b: bigint, units: bigint): boolean {
  const rank = (bits: bigint) => (bits >> 64n & 0x7fffn) << 63n | BigInt.asUintN(63, bits);
  const distance = rank(a) - rank(b);
  const isNan = (bits: bigint) => rank(bits) > 0x7fffn << 63n;
  return a >> 79n === b >> 79n && !isNan(a) && !isNan(b) && distance <= units && -distance <= units;
}

/** Whether the lanes of a reciprocal or of a dot product agree as far as they have to. */
function lanesAgree(mnemonic: string, host: Uint8Array, ours: Uint8Array): boolean {
  const Lanes = mnemonic === "Dppd" ? Float64Array : Float32Array;
  const [wanted, found] = [host, ours].map((bytes) => new Lanes(bytes.slice().buffer));
  const size = Lanes.BYTES_PER_ELEMENT;
  return [...wanted].every((value, i) => {
    if (host.subarray(size * i, size * (i + 1)).every((byte, n) => byte === ours[size * i + n])) {
      return true;
    }
    if (mnemonic.startsWith("Dp")) return isNaN(value) && isNaN(found[i]);
    const nearlyTiny = Math.max(Math.abs(value), Math.abs(found[i])) < 1.001 * 2 ** -126;
    return nearlyTiny || Math.abs(value / found[i] - 1) <= 1.501 * 2 ** -12;
  });
}

/** The bytes of a stored x87 image that tell of the last instruction, or of the vendor. */
function openBytes({ code: [{ form }] }: Case): number[][] {
  if (/^Fxsave/.test(form.name)) return [[6, 24], [28, 32]];
  if (!/^Fn(save|stenv)/.test(form.name)) return [];
  return /14|94/.test(form.name) ? [[6, 14]] : [[12, 28]];
}

function differences(test: Case, host: State, ours: State): string[] {
  const { code, before } = test;
  const { mnemonic } = code[0].form;
  const found: string[] = [];
  const check = (name: string, from: number | bigint, a: number | bigint, b: number | bigint) => {
    if (a !== b) found.push(`${name} was ${hex(from)}: host ${hex(a)}, ours ${hex(b)}`);
  };
  check("vector", 0, host.vector, ours.vector);
  check("rip", before.words[0], host.words[0], ours.words[0]);
  const faulted = host.words[0] === before.words[0];
  for (let i = 0; i < (before.bits === 64 ? 16 : 8); i++) {
    const width = before.bits === 64 ? 64 : before.bits === 16 && i === bit.RSP ? 16 : 32;
    const [from, a, b] = [before, host, ours].map(({ registers }) =>
      BigInt.asUintN(width, registers[i])
    );
    check(bit.REGISTER_NAMES[i], from, a, b);
  }

  // A run may have ended early, at a fault.
  let end = before.words[0];
  const done = code.filter(({ bytes }, i) =>
    (end += BigInt(bytes.length)) <= host.words[0] || i === 0
  );
  const open = done.reduce(
    (flags, encoded) => flags & ~alwaysWritten(encoded) | undefinedFlags(encoded),
    0,
  );
  const openFlags = FLAGS.reduce(
    (mask, name) => open & RflagsBits[name] ? mask | bit[name] : mask,
    bit.RF,
  );
  check("rflags", before.rflags, host.rflags & ~openFlags, ours.rflags & ~openFlags);

  let openStatus = Object.entries(CODES)
    .reduce((mask, [name, code]) => open & RflagsBits[name as "C0"] ? mask | code : mask, 0);
  const approximate = TRANSCENDENTAL.test(mnemonic);
  if (approximate) openStatus |= CODES.C1 | PRECISION | UNDERFLOW | 0x8080;
  // Intel's manual has these clear C1, and AMD's leave it.
  if (/^Fu?comi/.test(mnemonic)) openStatus |= CODES.C1;
  const partial = /^Fprem/.test(mnemonic) && (host.x87[1] & CODES.C2) !== 0;
  if (partial) openStatus |= CODES.C0 | CODES.C1 | CODES.C3;
  check("fcw", before.x87[0], host.x87[0], ours.x87[0]);
  check("fsw", before.x87[1], host.x87[1] & ~openStatus, ours.x87[1] & ~openStatus);
  check("ftw", before.x87[2], host.x87[2] & 255, ours.x87[2] & 255);
  // What else shows beside an unmasked overflow or underflow, or in a dot product, is not laid down.
  const outOfRange = host.mxcsr[0] & ~(host.mxcsr[0] >> 7) & (OVERFLOW | UNDERFLOW);
  const openMxcsr = host.vector !== XM
    ? 0
    : /^Dp/.test(mnemonic)
    ? 0x3f
    : outOfRange
    ? PRECISION
    : 0;
  check("mxcsr", before.mxcsr[0], host.mxcsr[0] & ~openMxcsr, ours.mxcsr[0] & ~openMxcsr);
  for (let i = 0; i < 8; i++) {
    if (same(host.st(i), ours.st(i))) continue;
    const [a, b] = [get(host.st(i)), get(ours.st(i))];
    if (!(approximate && isClose(a, b, 2n))) check(`st${i}`, get(before.st(i)), a, b);
  }
  for (let i = 0; i < (before.bits === 64 ? 16 : 8); i++) {
    if (same(host.xmm(i), ours.xmm(i))) continue;
    if (/^(Rcp|Rsqrt|Dp)/.test(mnemonic) && lanesAgree(mnemonic, host.xmm(i), ours.xmm(i))) {
      continue;
    }
    check(`xmm${i}`, get(before.xmm(i)), get(host.xmm(i)), get(ours.xmm(i)));
  }

  if (same(host.window, ours.window) || faulted && host.vector !== GP) return found;
  const skipped = openBytes(test).map((range) => range.map((n) => n + test.places[0]));
  const at = host.window.findIndex((byte, i) =>
    byte !== ours.window[i] && !skipped.some(([from, to]) => i >= from && i < to)
  );
  if (at >= 0) {
    const [from, a, b] = [before, host, ours].map(({ window }) =>
      get(window.subarray(at, at + 16))
    );
    check(`memory at ${hex(at)}`, from, a, b);
  }
  return found;
}

/** The flags that an instruction sets whatever its operands are. */
export function alwaysWritten({ instruction, form }: Encoded): number {
  return /_CL$/.test(form.name) ? 0 : instruction.rflagsModified;
}

function same(a: Uint8Array, b: Uint8Array): boolean {
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

function hex(value: number | bigint): string {
  return value.toString(16);
}

function describe({ code, before, places }: Case): string {
  const lines = code.map(({ bytes, instruction }) => `${bytes.toHex()}  ${instruction}`);
  const { instruction, form } = code[0];
  const inputs = [`${before.bits}-bit`];
  if (form.mnemonic[0] === "F") {
    inputs.push(`fcw ${hex(before.x87[0])} ftw ${hex(before.x87[2])} fsw ${hex(before.x87[1])}`);
    inputs.push(`st0 ${hex(get(before.st(0)))} st1 ${hex(get(before.st(1)))}`);
  }
  for (let i = 0; i < instruction.opCount; i++) {
    const register = instruction.opRegister(i);
    const { RegisterExt: kinds } = iced;
    const number = kinds.number(kinds.fullRegister(register));
    if (kinds.isGPR(register)) inputs.push(hex(before.registers[number]));
    if (kinds.isXMM(register)) {
      inputs.push(`${hex(get(before.xmm(number)))} (${hex(before.mxcsr[0])})`);
    }
    if (kinds.isST(register) && number > 1) inputs.push(hex(get(before.st(number))));
  }
  inputs.push(...places.map((at) => `[${hex(get(before.window.subarray(at, at + 16)))}]`));
  return [...lines, inputs.join(", ")].join("\n  ");
}

/** Fails with the first disagreement of each instruction. */
export async function compareWithHost(all: Case[]): Promise<void> {
  const cases = all.filter((test) => !isUndefined(test));
  const results = await runOnHost(cases.map(({ before }) => before));
  if (!results) return console.warn("skipped: this kernel refuses 16-bit segments");
  const failures = new Map<string, string>();
  let count = 0;
  for (const guest of [new Guest("interpreter"), new Guest("eager-jit")]) {
    cases.forEach((test, i) => {
      const found = differences(test, results[i], guest.play(test.before));
      if (found.length === 0) return;
      count++;
      const key = test.code[0].form.mnemonic + found.map((line) => line.slice(0, 2));
      if (failures.has(key)) return;
      failures.set(key, `${guest.engine}: ${[describe(test), ...found].join("\n  ")}`);
    });
  }
  assert.ok(
    count === 0,
    `${count} of ${2 * cases.length} differ\n${[...failures.values()].join("\n")}`,
  );
  // Cases that all fault early would agree too.
  const completed = results.filter((state, i) => state.words[0] !== cases[i].before.words[0]);
  assert.ok(
    completed.length > 0.7 * cases.length,
    `only ${completed.length} of ${cases.length} ran`,
  );
}
