/** Gets values from their homes into the operands that instructions need. */

import type { Value } from "../ir/ir.ts";
import type { Encoder } from "./encode.ts";
import {
  immediate,
  type Memory,
  memory,
  type Operand,
  R,
  type Register,
  register,
} from "./operands.ts";
import type { Home } from "./registers.ts";

/** A home, or a value that is made afresh, or the offset from RBP of an argument on the stack. */
export type Source = Home | Value | { stackArgument: number };

/** Whether the constant can be an instruction's sign-extended 32-bit immediate. */
export function isSmall({ op, constant }: Value): boolean {
  return op === "address" || (op === "const" && BigInt.asIntN(32, constant) === constant);
}

/** The register or stack word that a home stands for. */
export function operandOf(home: Home): Register | Memory {
  return home >= 0 ? register(home) : memory(R.BP, home);
}

/** Emits moves. None of them changes the flags. */
export class Mover {
  constructor(readonly encoder: Encoder, readonly homes: Map<Value, Home>) {}

  sourceOf(value: Value): Source {
    return value.op === "slot" ? value : this.homes.get(value) ?? value;
  }

  /** May use RAX. */
  move(to: Home, from: Source): void {
    if (to === from) return;
    const { encoder } = this;
    const target = operandOf(to);
    const direct = typeof from === "number" ? from >= 0 : "op" in from && isSmall(from);
    if (to < 0 && !direct) {
      this.move(R.AX, from);
      encoder.emit("mov", target, register(R.AX));
    } else if (typeof from === "number") encoder.emit("mov", target, operandOf(from));
    else if (!("op" in from)) encoder.emit("mov", target, memory(R.BP, from.stackArgument));
    else if (from.op === "slot") encoder.emit("lea", target, memory(R.BP, this.homes.get(from)!));
    else {
      // Writing a 32-bit register clears the upper half, and takes fewer bytes.
      const narrow = to >= 0 && BigInt.asUintN(32, from.constant) === from.constant;
      encoder.emit(
        "mov",
        narrow ? register(to, 4) : target,
        immediate(from.label ?? from.constant),
      );
    }
  }

  /** Does the moves as if all at once. */
  moveAll(moves: [to: Home, from: Source][]): void {
    let pending = moves.filter(([to, from]) => to !== from);
    while (pending.length > 0) {
      const free = pending.find(([to]) => !pending.some(([, from]) => from === to));
      const [to, from] = free ?? pending[0];
      if (free) this.move(to, from);
      else this.#exchange(to, from as Home);
      pending = pending.filter(([other]) => other !== to)
        .map(([other, source]): [Home, Source] => [other, !free && source === to ? from : source])
        .filter(([other, source]) => other !== source);
    }
  }

  /** A register that holds the value: its home, or else `scratch`. */
  inRegister(value: Value, scratch: R): Register {
    const from = this.sourceOf(value);
    if (typeof from === "number" && from >= 0) return register(from);
    this.move(scratch, from);
    return register(scratch);
  }

  /** The value in a register or in memory. */
  stored(value: Value, scratch: R): Register | Memory {
    const from = this.sourceOf(value);
    return typeof from === "number" ? operandOf(from) : this.inRegister(value, scratch);
  }

  /** The value in a register, in memory or as an immediate. */
  anyhow(value: Value, scratch: R): Operand {
    return isSmall(value) ? immediate(value.label ?? value.constant) : this.stored(value, scratch);
  }

  #exchange(a: Home, b: Home): void {
    if (a >= 0 && b >= 0) return this.encoder.emit("xchg", register(a), register(b));
    // Only the moves of phis go round through memory, and those involve no scratch register.
    this.move(R.CX, a);
    this.move(a, b);
    this.move(b, R.CX);
  }
}
