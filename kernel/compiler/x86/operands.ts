/** Registers, memory operands and immediates. */

import type { Label } from "../ir/ir.ts";

/** A register, by its number in the instruction encoding. Sizes are in bytes. */
export interface Register {
  kind: "general" | "segment" | "control" | "debug";
  number: number;
  size: number;
}

/** `[base + index * scale + label + offset]`. Without a size, the other operand gives it. */
export interface Memory {
  kind: "memory";
  size?: number;
  base?: Register;
  index?: Register;
  scale?: number;
  label?: Label;
  offset: number;
}

/** `label + value`. */
export interface Immediate {
  kind: "immediate";
  value: bigint;
  label?: Label;
}

/** Anything that an instruction works on. */
export type Operand = Register | Memory | Immediate;

/** The numbers of the general registers. */
export enum R {
  AX,
  CX,
  DX,
  BX,
  SP,
  BP,
  SI,
  DI,
  R8,
  R9,
  R10,
  R11,
  R12,
  R13,
  R14,
  R15,
}

/** The registers that take arguments, as in the System V ABI. */
export const ARGUMENT_REGISTERS: readonly R[] = [R.DI, R.SI, R.DX, R.CX, R.R8, R.R9];
/** Holds the closure in a call: the ABI's static chain. */
export const CLOSURE_REGISTER = R.R10;
/** The registers that a callee may change. */
export const CALLER_SAVED: readonly R[] = [...ARGUMENT_REGISTERS, R.AX, R.R10, R.R11];
/** The registers that a callee must keep, besides the frame and stack pointers. */
export const CALLEE_SAVED: readonly R[] = [R.BX, R.R12, R.R13, R.R14, R.R15];

/** A general register. */
export function register(number: R, size = 8): Register {
  return { kind: "general", number, size };
}

/** A word at an offset from a register. */
export function memory(base: R, offset: number): Memory {
  return { kind: "memory", size: 8, base: register(base), offset };
}

/** An integer, or the address of a label. */
export function immediate(value: bigint | number | Label): Immediate {
  return typeof value === "object"
    ? { kind: "immediate", value: 0n, label: value }
    : { kind: "immediate", value: BigInt(value) };
}

function nameRegisters(): Map<string, Register> {
  const named = new Map<string, Register>();
  const legacy = ["ax", "cx", "dx", "bx", "sp", "bp", "si", "di"];
  for (let number = 0; number < 16; number++) {
    const stem = legacy[number];
    const names = stem
      ? [`${stem.replace("x", "")}l`, stem, `e${stem}`, `r${stem}`]
      : ["b", "w", "d", ""].map((suffix) => `r${number}${suffix}`);
    names.forEach((name, log) => named.set(name, register(number, 1 << log)));
  }
  ["es", "cs", "ss", "ds", "fs", "gs"].forEach((name, number) => {
    named.set(name, { kind: "segment", number, size: 2 });
  });
  for (const number of [0, 2, 3, 4, 8]) {
    named.set(`cr${number}`, { kind: "control", number, size: 8 });
  }
  for (let number = 0; number < 8; number++) {
    named.set(`dr${number}`, { kind: "debug", number, size: 8 });
  }
  return named;
}

/** Every register by its Intel name, but for AH, CH, DH and BH. */
export const REGISTERS: ReadonlyMap<string, Register> = nameRegisters();
