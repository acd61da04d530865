/** Two ways to prove that a running CPU is in a loop that it can never leave. Both only observe. */

import { IF, REGISTER_NAMES } from "../../../cpu/registers.ts";
import type { Machine } from "../../../machine.ts";
import { PAGE_SIZE } from "../../../memory/address.ts";
import { PHYSICAL_ADDRESS_BITS } from "../../../memory/page_walk.ts";
import { READ, type WatchHit, WRITE } from "../../../memory/watchpoints.ts";
import { stackPointer } from "./handlers.ts";
import { FLAGS, isUnderstood, registerCell, repeatsForever } from "./taint.ts";
import { isConditionalJump, observe, Tracer } from "./tracer.ts";

/** An attempt at a proof. The machine runs to `until`, and then `check` is asked. */
export interface Proof {
  readonly until: number;
  check(): "proven" | "failed" | "open";
  close(): void;
}

/** A loop that writes to more pages than this is taken to be at work. */
const MOST_PAGES = 8;
/** What these give depends on time, or acts on a device. */
const REACHES_OUT = /^(rdtsc|rdmsr|wrmsr|hlt)/;
/** Writing to the port for POST codes is a way to wait. */
const DELAY_PORT = 0x80;

/** The CPU's state, in a form that can be compared. A request that it ignores is no change. */
function fingerprint({ cpu }: Machine): string {
  const state = { ...cpu.save(), interruptLine: false };
  return JSON.stringify(state, (_, value) => typeof value === "bigint" ? `${value}` : value);
}

/**
 * The machine is deterministic: if the CPU and memory are after some steps as they were before, and
 * no device had a say, it will go round for ever. This runs at full speed.
 */
export class Recurrence implements Proof {
  readonly until: number;
  readonly #machine: Machine;
  readonly #start: string;
  /** The pages that have been written, as they were before. */
  readonly #originals = new Map<number, Uint8Array>();
  readonly #closers = new Set<() => void>();
  #disturbed = false;

  constructor(machine: Machine, period: number) {
    const { cpu, clock, memory, ports } = this.#machine = machine;
    this.until = clock.instructions + period;
    this.#start = fingerprint(machine);
    const disturbIf = (condition: boolean) => this.#disturbed ||= condition;
    this.#closers
      .add(observe(ports.observers, (port) => disturbIf(port !== DELAY_PORT)))
      .add(observe(cpu.hooks.delivered, ({ kind }) => disturbIf(kind === "interrupt")))
      .add(
        observe(
          cpu.hooks.executed,
          (done) => disturbIf(REACHES_OUT.test(done.definition.mnemonic)),
        ),
      );
    this.#watch(memory.ramSize, 2 ** PHYSICAL_ADDRESS_BITS, READ | WRITE, () => disturbIf(true));
    this.#watchWrites(0, memory.ramSize);
  }

  check(): "proven" | "failed" | "open" {
    const { clock, memory } = this.#machine;
    if (this.#disturbed) return "failed";
    if (clock.instructions < this.until) return "open";
    const unchanged = [...this.#originals].every(([page, bytes]) =>
      memory.peek(page, PAGE_SIZE).every((byte, i) => byte === bytes[i])
    );
    return unchanged && fingerprint(this.#machine) === this.#start ? "proven" : "failed";
  }

  close(): void {
    for (const close of this.#closers) close();
  }

  /** A watch over a range, which ends at its first hit. */
  #watch(start: number, end: number, access: number, onHit: (hit: WatchHit) => void): void {
    if (start >= end) return;
    const close = this.#machine.cpu.mmu.watch({
      ...{ space: "physical", start, length: end - start, access },
      onHit: (hit) => (close(), onHit(hit)),
    });
    this.#closers.add(close);
  }

  /** A page is copied before its first write, and then left out of the watch. */
  #watchWrites(start: number, end: number): void {
    this.#watch(start, end, WRITE, ({ physical }) => {
      const { memory } = this.#machine;
      const page = physical - (physical & 0xfff);
      this.#disturbed ||= this.#originals.size === MOST_PAGES || !memory.isDirect(page, true);
      if (this.#disturbed) return;
      this.#originals.set(page, memory.peek(page, PAGE_SIZE));
      this.#watchWrites(start, page);
      this.#watchWrites(page + PAGE_SIZE, end);
    });
  }
}

/** Goes through one round of a loop step by step, and shows that no branch can ever turn. */
export class Invariance implements Proof {
  until: number;
  readonly #machine: Machine;
  readonly #tracer: Tracer;
  readonly #start: { rip: number; rsp: number; rflags: number; registers: bigint[] };
  readonly #lastCount: number;
  readonly #interruptsMayCome: boolean;

  constructor(machine: Machine, mostSteps: number, interruptsMayCome: boolean) {
    const { cpu, clock } = this.#machine = machine;
    const registers = REGISTER_NAMES.map((_, i) => cpu.get(i));
    this.#start = { rip: cpu.rip, rsp: stackPointer(cpu), rflags: cpu.rflags, registers };
    this.#lastCount = clock.instructions + mostSteps;
    this.#interruptsMayCome = interruptsMayCome;
    this.#tracer = new Tracer(machine);
    this.until = this.#tracer.beginStep().count + 1;
  }

  check(): "proven" | "failed" | "open" {
    const { cpu, clock, memory } = this.#machine;
    if (clock.instructions < this.until) return "open";
    const { instruction, accesses } = this.#tracer.steps.at(-1)!;
    const isPlain = instruction && isUnderstood(instruction) &&
      accesses.every(({ physical }) => memory.isDirect(physical, false));
    const interruptible = this.#interruptsMayCome && cpu.controlFlags & IF;
    if (!isPlain || interruptible || clock.instructions > this.#lastCount) return "failed";
    if (cpu.rip === this.#start.rip && stackPointer(cpu) === this.#start.rsp) {
      return this.#judgeRound() ? "proven" : "failed";
    }
    this.until = this.#tracer.beginStep().count + 1;
    return "open";
  }

  close(): void {
    this.#tracer.close();
  }

  #judgeRound(): boolean {
    const { cpu, memory } = this.#machine;
    const { steps, originals } = this.#tracer;
    const changed = [
      ...this.#start.registers.flatMap((value, i) => cpu.get(i) === value ? [] : registerCell(i)),
      ...cpu.rflags === this.#start.rflags ? [] : [FLAGS],
      ...originals.keys().filter((byte) => memory.peek(byte, 1)[0] !== originals.get(byte)),
    ];
    // A loop that counts and has no way out waits for nothing: it is at the work it was given.
    const waits = steps.some(({ instruction }) => isConditionalJump(instruction!));
    return (waits || changed.length === 0) && repeatsForever(steps, changed);
  }
}
