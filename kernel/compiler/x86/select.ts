/** Chooses the instructions for each operation that does not end a block. */

import { type Condition, type Label, MIRRORED, NEGATED, type Value } from "../ir/ir.ts";
import { COMMUTATIVE } from "../optimize/fold.ts";
import { Assembler, type Surroundings } from "./assemble.ts";
import type { Encoder } from "./encode.ts";
import { isSmall, type Mover, type Source } from "./moves.ts";
import {
  ARGUMENT_REGISTERS,
  CLOSURE_REGISTER,
  immediate,
  memory,
  R,
  REGISTERS,
} from "./operands.ts";
import { type Memory, type Register, register } from "./operands.ts";
import type { Home } from "./registers.ts";

/** What selection needs from the function around it. */
export interface Selection {
  encoder: Encoder;
  mover: Mover;
  surroundings: Surroundings;
  /** The label of out-of-line code that takes the trap of `value`. */
  trap(value: Value): Label;
}

/** Multiplying by this overflows 64 bits just when a value needs more than the 54 of a number. */
const SAFE_INTEGER_PROBE = 1 << 10;

/** Compares the two arguments of `value`, and gives the condition to jump on. */
export function emitComparison({ encoder, mover }: Selection, value: Value): Condition {
  const mirrored = isSmall(value.args[0]) && !isSmall(value.args[1]);
  const [a, b] = mirrored ? value.args.toReversed() : value.args;
  const right = mover.anyhow(b, R.CX);
  const left = right.kind === "memory" ? mover.inRegister(a, R.AX) : mover.stored(a, R.AX);
  if (b.op === "const" && b.constant === 0n && left.kind === "general") {
    encoder.emit("test", left, left);
  } else encoder.emit("cmp", left, right);
  return mirrored ? MIRRORED[value.condition!] : value.condition!;
}

/** The register to compute `value` in: its home, unless that is memory or holds `spared`. */
function workRegister({ mover: { homes } }: Selection, value: Value, spared?: Value): Register {
  const home = homes.get(value) ?? -1;
  return register(home < 0 || (spared && homes.get(spared) === home) ? R.AX : home);
}

function emitArithmetic(selection: Selection, value: Value): Register {
  const { encoder, mover } = selection;
  const { op } = value;
  const inPlace = mover.homes.get(value.args[1]) === mover.homes.get(value);
  const [a, b] = inPlace && COMMUTATIVE.has(op) ? value.args.toReversed() : value.args;
  const result = workRegister(selection, value, a === b ? undefined : b);
  const left = mover.sourceOf(a);
  const right = mover.anyhow(b, R.CX);
  const elsewhere = typeof left === "number" && left >= 0 && left !== result.number;
  if (op === "mul" && right.kind === "immediate") {
    encoder.emit("imul", result, mover.stored(a, R.AX), right);
  } else if (op === "add" && elsewhere && right.kind !== "memory") {
    const addend = right.kind === "immediate"
      ? { offset: Number(right.value), label: right.label }
      : { index: right };
    encoder.emit("lea", result, { ...memory(left, 0), ...addend });
  } else {
    mover.move(result.number, left);
    encoder.emit(op === "mul" ? "imul" : op, result, right);
  }
  if (value.trap) {
    const failure = immediate(selection.trap(value));
    if (op === "mul") encoder.emit("jo", failure);
    encoder.emit("imul", register(R.CX), result, immediate(SAFE_INTEGER_PROBE));
    encoder.emit("jo", failure);
  }
  return result;
}

function emitShift(selection: Selection, value: Value): Register {
  const { encoder, mover } = selection;
  const [a, count] = value.args;
  const result = workRegister(selection, value);
  const fixed = count.op === "const";
  if (!fixed) mover.move(R.CX, mover.sourceOf(count));
  mover.move(result.number, mover.sourceOf(a));
  encoder.emit(value.op, result, fixed ? immediate(count.constant & 63n) : register(R.CX, 1));
  return result;
}

function emitDivision({ encoder, mover }: Selection, { op, args }: Value): Register {
  const signed = op.startsWith("s");
  mover.move(R.AX, mover.sourceOf(args[0]));
  if (signed) encoder.emit("cqo");
  else encoder.emit("xor", register(R.DX, 4), register(R.DX, 4));
  encoder.emit(signed ? "idiv" : "div", mover.stored(args[1], R.CX));
  return register(op.endsWith("div") ? R.AX : R.DX);
}

/** Widens `from` as the access of `value` says. */
function emitWidening(selection: Selection, value: Value, from: Register | Memory): Register {
  const { width, signed } = value.access!;
  const result = workRegister(selection, value);
  const mnemonic = width === 8
    ? "mov"
    : width === 4
    ? (signed ? "movsxd" : "mov")
    : (signed ? "movsx" : "movzx");
  const size = signed || width === 8 ? 8 : 4;
  selection.encoder.emit(mnemonic, { ...result, size }, { ...from, size: width });
  return result;
}

/** The memory operand of a load or store. It may use RAX and RCX. */
function addressOperand({ mover }: Selection, { access }: Value, [base, index]: Value[]): Memory {
  const { width, offset } = access!;
  const operand: Memory = { kind: "memory", size: width, offset };
  if (index) Object.assign(operand, { index: mover.inRegister(index, R.CX), scale: width });
  if (base.op === "address") return { ...operand, label: base.label };
  if (base.op !== "slot") return { ...operand, base: mover.inRegister(base, R.AX) };
  return { ...operand, base: register(R.BP), offset: offset + mover.homes.get(base)! };
}

function emitStore(selection: Selection, value: Value): void {
  const [content, ...address] = value.args;
  const { width } = value.access!;
  const narrow = content.op === "const" && width < 8;
  const source = narrow
    ? immediate(BigInt.asIntN(width * 8, content.constant))
    : isSmall(content) && width === 8
    ? selection.mover.anyhow(content, R.DX)
    : { ...selection.mover.inRegister(content, R.DX), size: width };
  selection.encoder.emit("mov", addressOperand(selection, value, address), source);
}

function emitCall(
  { encoder, mover }: Selection,
  { label, args: [closure, ...args] }: Value,
): Register {
  const stacked = args.slice(ARGUMENT_REGISTERS.length);
  if (stacked.length % 2 === 1) stacked.push(stacked[0]); // Keeps RSP a multiple of 16.
  for (const arg of stacked.toReversed()) encoder.emit("push", mover.anyhow(arg, R.AX));
  const moves = args.slice(0, ARGUMENT_REGISTERS.length)
    .map((arg, index): [Home, Source] => [ARGUMENT_REGISTERS[index], mover.sourceOf(arg)]);
  if (!label || closure.op !== "const") moves.push([CLOSURE_REGISTER, mover.sourceOf(closure)]);
  mover.moveAll(moves);
  encoder.emit("call", label ? immediate(label) : memory(CLOSURE_REGISTER, 0));
  if (stacked.length > 0) encoder.emit("add", register(R.SP), immediate(stacked.length * 8));
  return register(R.AX);
}

function emitAssembly({ encoder, mover, surroundings }: Selection, value: Value): Register {
  const { lines, inputs } = value.assembly!;
  mover.moveAll(
    inputs.map((name, i) => [REGISTERS.get(name)!.number, mover.sourceOf(value.args[i])]),
  );
  const assembler = new Assembler(encoder, surroundings);
  for (const line of lines) assembler.line(line);
  encoder.mode = 8;
  return register(R.AX);
}

function compute(selection: Selection, value: Value): Register | void {
  const { encoder, mover } = selection;
  switch (value.op) {
    case "shl":
    case "shr":
    case "sar":
      return emitShift(selection, value);
    case "udiv":
    case "urem":
    case "sdiv":
    case "srem":
      return emitDivision(selection, value);
    case "extend":
      return emitWidening(selection, value, mover.stored(value.args[0], R.AX));
    case "load":
      return emitWidening(selection, value, addressOperand(selection, value, value.args));
    case "store":
      return emitStore(selection, value);
    case "compare": {
      const result = workRegister(selection, value);
      encoder.emit(`set${emitComparison(selection, value)}`, register(R.AX, 1));
      encoder.emit("movzx", { ...result, size: 4 }, register(R.AX, 1));
      return result;
    }
    case "check": {
      const fails = NEGATED[emitComparison(selection, value)];
      return encoder.emit(`j${fails}`, immediate(selection.trap(value)));
    }
    case "call":
    case "callClosure":
      return emitCall(selection, value);
    case "asm":
      return emitAssembly(selection, value);
    default:
      return emitArithmetic(selection, value);
  }
}

/** Emits one operation and leaves its result, if anybody uses it, at home. */
export function select(selection: Selection, value: Value): void {
  const result = compute(selection, value);
  const home = selection.mover.homes.get(value);
  if (result && home !== undefined) selection.mover.move(home, result.number);
}
