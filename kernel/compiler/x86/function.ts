/** Emits one function: its frame, its blocks with the moves on their edges, and its traps. */

import { inlinedCall, type Place } from "../ir/debug.ts";
import {
  addressOf,
  type Block,
  constant,
  type Func,
  Label,
  NEGATED,
  type Value,
} from "../ir/ir.ts";
import type { Surroundings } from "./assemble.ts";
import { beginCode, type Code, type UnwindRule } from "./code.ts";
import type { Encoder } from "./encode.ts";
import { Mover, type Source } from "./moves.ts";
import { ARGUMENT_REGISTERS, immediate, memory, R, register } from "./operands.ts";
import { allocateRegisters, type Frame, type Home, parameterRegister } from "./registers.ts";
import { emitComparison, select, type Selection } from "./select.ts";
import { addShadows, shadowed } from "./shadows.ts";
import { type Extents, locateVariables } from "./variables.ts";

const PAGE_SIZE = 4096;
/** From RBP, past the saved RBP and the return address. */
const FIRST_STACK_ARGUMENT = 16;

function needsFrame(fn: Func, { saved, size }: Frame): boolean {
  return saved.length > 0 || size > 0 ||
    fn.blocks.some(({ values }) =>
      values.some(({ op, trap, constant }) =>
        trap || op === "call" || op === "callClosure" || op === "asm" ||
        (op === "param" && parameterRegister(constant) === undefined)
      )
    );
}

class FunctionEmitter implements Selection {
  readonly mover: Mover;
  readonly #code: Code;
  readonly #frame: Frame;
  readonly #framed: boolean;
  readonly #labels: Map<Block, Label>;
  readonly #extents: Extents = new Map();
  /** The inlined calls whose code has begun. */
  readonly #entered = new Set<Place>();
  /** Code that goes after the last block. */
  readonly #outOfLine: { label: Label; place: Place; emit: () => void }[] = [];

  constructor(readonly fn: Func, readonly encoder: Encoder, readonly surroundings: Surroundings) {
    this.#frame = allocateRegisters(fn);
    this.#framed = needsFrame(fn, this.#frame);
    this.#code = beginCode(fn, fn.place, encoder.section.size);
    this.#labels = new Map(fn.blocks.map((block) => [block, new Label("")]));
    this.mover = new Mover(encoder, this.#frame.homes);
  }

  run(): Code {
    const { fn, encoder: { section } } = this;
    section.mark(fn);
    this.#prologue();
    fn.blocks.forEach((block, index) => {
      section.mark(this.#labels.get(block)!);
      for (const value of block.values) {
        if (value.op === "bind" || value.op === "param") continue;
        const from = section.size;
        const isPrologue = this.#code.rows.length === 1 && shadowed(value)?.parameter;
        if (value.op !== "jump") this.#enterInlined(value.place!);
        const start = section.size;
        if (value === block.values.at(-1)) this.#leave(block, value, fn.blocks[index + 1]);
        else select(this, value);
        if (!isPrologue) this.#attribute(start, value.place!);
        this.#extents.set(value, { from, to: section.size });
      }
    });
    for (const { label, place, emit } of this.#outOfLine) {
      const from = section.size;
      section.mark(label);
      emit();
      this.#attribute(from, place);
    }
    const variables = locateVariables(fn, this.#frame.homes, this.#extents);
    return { ...this.#code, end: section.size, variables };
  }

  trap(value: Value): Label {
    const { handler, file, line } = value.trap!;
    const args = [addressOf(file), constant(line), ...value.op === "check" ? value.args : []];
    return this.#defer(value, () => {
      this.mover.moveAll(args.map((arg, i) => [ARGUMENT_REGISTERS[i], this.mover.sourceOf(arg)]));
      this.encoder.emit("call", immediate(handler));
      this.encoder.emit("ud2");
    });
  }

  #defer({ place }: Value, emit: () => void): Label {
    const label = new Label("");
    this.#outOfLine.push({ label, place: place!, emit });
    return label;
  }

  /** A line that only calls an inlined function gets a NOP, so that a breakpoint can stop there. */
  #enterInlined(place: Place): void {
    const call = inlinedCall(place.scope)?.call;
    if (!call || this.#entered.has(call)) return;
    this.#enterInlined(call);
    this.#entered.add(call);
    const { place: last, endsPrologue } = this.#code.rows.at(-1)!;
    if (last.line === call.line && last.scope === call.scope && endsPrologue !== undefined) return;
    this.encoder.emit("nop");
    this.#attribute(this.encoder.section.size - 1, call);
  }

  /** Says that the code since `offset` stems from `place`. */
  #attribute(offset: number, place: Place): void {
    const { rows } = this.#code;
    if (offset === this.encoder.section.size) return;
    const last = rows.at(-1)!.place;
    const endsPrologue = !rows.some((row) => row.endsPrologue);
    if (!endsPrologue && last.line === place.line && last.scope === place.scope) return;
    if (rows.at(-1)!.offset === offset) rows.pop();
    rows.push({ offset, place, endsPrologue });
  }

  #unwind(...rules: UnwindRule[]): void {
    for (const rule of rules) {
      this.#code.unwinding.push({ offset: this.encoder.section.size, rule });
    }
  }

  #prologue(): void {
    const { encoder } = this;
    const { saved, size, homes } = this.#frame;
    if (this.#framed) {
      encoder.emit("push", register(R.BP));
      this.#unwind({ cfa: R.SP, plus: 16 }, { saved: R.BP, belowCfa: 16 });
      encoder.emit("mov", register(R.BP), register(R.SP));
      this.#unwind({ cfa: R.BP, plus: 16 });
    }
    saved.forEach((number, index) => {
      encoder.emit("push", register(number));
      this.#unwind({ saved: number, belowCfa: 24 + index * 8 });
    });
    // A large frame touches every page, so that it can't step over the stack's guard page.
    for (let rest = size; rest > 0; rest -= PAGE_SIZE / 2) {
      encoder.emit("sub", register(R.SP), immediate(Math.min(rest, PAGE_SIZE / 2)));
      if (rest > PAGE_SIZE / 2) encoder.emit("mov", memory(R.SP, 0), immediate(0));
    }
    const params = this.fn.blocks[0].values.filter((v) => v.op === "param" && homes.has(v));
    this.mover.moveAll(params.map((param) => [
      homes.get(param)!,
      parameterRegister(param.constant) ?? {
        stackArgument: FIRST_STACK_ARGUMENT +
          8 * (Number(param.constant) - ARGUMENT_REGISTERS.length),
      },
    ]));
  }

  #epilogue(): void {
    const { encoder } = this;
    const { saved, size } = this.#frame;
    if (!this.#framed) return encoder.emit("ret");
    if (size > 0) encoder.emit("add", register(R.SP), immediate(size));
    for (const number of [...saved.toReversed(), R.BP]) encoder.emit("pop", register(number));
    this.#unwind({ cfa: R.SP, plus: 8 });
    encoder.emit("ret");
    this.#unwind({ cfa: R.BP, plus: 16 });
  }

  #edgeMoves(from: Block, to: Block): [Home, Source][] {
    const edge = to.predecessors.indexOf(from);
    return to.phis.map((phi): [Home, Source] => [
      this.#frame.homes.get(phi)!,
      this.mover.sourceOf(phi.args[edge]),
    ]).filter(([home, source]) => home !== source);
  }

  #goto(from: Block, to: Block, next?: Block): void {
    this.mover.moveAll(this.#edgeMoves(from, to));
    if (to !== next) this.encoder.emit("jmp", immediate(this.#labels.get(to)!));
  }

  #leave(block: Block, end: Value, next: Block | undefined): void {
    if (end.op === "unreachable") return this.encoder.emit("ud2");
    if (end.op === "jump") return this.#goto(block, block.successors[0], next);
    if (end.op === "return") {
      if (end.args.length > 0) this.mover.move(R.AX, this.mover.sourceOf(end.args[0]));
      return this.#epilogue();
    }
    const holds = emitComparison(this, end);
    const [yes, no] = block.successors;
    const plain = (to: Block) => this.#edgeMoves(block, to).length === 0;
    const inverted = plain(yes) === plain(no) ? yes === next : plain(no);
    const [taken, other] = inverted ? [no, yes] : [yes, no];
    const target = plain(taken)
      ? this.#labels.get(taken)!
      : this.#defer(end, () => this.#goto(block, taken));
    this.encoder.emit(`j${inverted ? NEGATED[holds] : holds}`, immediate(target));
    this.#goto(block, other, next);
  }
}

/** Appends the machine code of `fn` to the encoder's section. */
export function emitFunction(fn: Func, encoder: Encoder, surroundings: Surroundings): Code {
  addShadows(fn);
  return new FunctionEmitter(fn, encoder, surroundings).run();
}
