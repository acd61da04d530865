/**
 * Catches the read of a value that an interrupt overwrote below RSP. A watch makes the stack slow,
 * so one is set only if the interrupted code shows signs of keeping something there.
 */

import { RBP, RSP } from "../../../cpu/registers.ts";
import type { Machine } from "../../../machine.ts";
import type { Linear } from "../../../memory/address.ts";
import { READ, type WatchHit, WRITE } from "../../../memory/watchpoints.ts";
import { targetOf } from "../../symbols/target.ts";
import { branchTarget, instructionAt, registerOperand } from "../../symbols/unwind/code.ts";
import type { RedZoneIncident } from "../incident.ts";
import { type Handler, stackPointer } from "./handlers.ts";

/** What the System V ABI lets a function use below RSP. */
const RED_ZONE = 128;
const INSTRUCTIONS_SCANNED = 48;
const MOST_PLACES = 1 << 14;
/** A watch ends after so many accesses or steps. */
const PATIENCE = { hits: 50_000, steps: 50_000_000 };
const MOVES_STACK = /^(call|ret|iret|sysret|push|pop$|popf|leave|enter)/;

interface Zone {
  rsp: Linear;
  /** For each byte, the count of the event that overwrote it; 0 if none has. */
  overwritten: Float64Array;
  interrupted: number;
  inHandler: boolean;
  hits: number;
  close(): void;
}

export class RedZoneWatch {
  readonly #machine: Machine;
  readonly #report: (incident: RedZoneIncident) => void;
  /** By RIP: whether the code that follows addresses memory below RSP. */
  readonly #suspects = new Map<number, boolean>();
  #innocent = NaN;
  #zone: Zone | undefined;

  constructor(machine: Machine, report: (incident: RedZoneIncident) => void) {
    this.#machine = machine;
    this.#report = report;
  }

  /** A handler has been entered. */
  enter({ count, event, from, rsp }: Handler): void {
    if (from.rip === this.#innocent && event.kind === "exception") return;
    const sameStack = rsp < from.rsp && rsp >= from.rsp - 64;
    if (!sameStack || this.#machine.cpu.mode.bits !== 64) return;
    if (!this.#isSuspect(from.rip, from.rsp) && !this.#registerPointsBelow(from.rsp)) return;
    const zone = this.#zone?.rsp === from.rsp ? this.#zone : this.#open(from.rsp);
    Object.assign(zone, { interrupted: count, inHandler: true });
    const bottom = from.rsp - RED_ZONE;
    zone.overwritten.fill(count, rsp - bottom, from.rsp - (from.rsp & 15) - bottom);
  }

  /** An `iret` has run. */
  leave(): void {
    const zone = this.#zone;
    if (zone && stackPointer(this.#machine.cpu) === zone.rsp) zone.inHandler = false;
  }

  /** Ends a watch that has been on for long. */
  expire(): void {
    const age = this.#machine.clock.instructions - (this.#zone?.interrupted ?? Infinity);
    if (age > PATIENCE.steps) this.close();
  }

  close(): void {
    this.#zone?.close();
    this.#zone = undefined;
  }

  #open(rsp: Linear): Zone {
    this.close();
    const close = this.#machine.cpu.mmu.watch({
      ...{ space: "linear", start: rsp - RED_ZONE, length: RED_ZONE, access: READ | WRITE },
      onHit: (hit) => this.#see(this.#zone!, hit),
    });
    const overwritten = new Float64Array(RED_ZONE);
    return this.#zone = { rsp, overwritten, interrupted: 0, inHandler: true, hits: 0, close };
  }

  #see(zone: Zone, { linear, length, access }: WatchHit): void {
    const { rsp, overwritten, inHandler } = zone;
    const hasLeft = !inHandler && stackPointer(this.#machine.cpu) !== rsp;
    if (hasLeft || ++zone.hits > PATIENCE.hits) return this.close();
    const offset = linear - (rsp - RED_ZONE);
    const bytes = overwritten.subarray(Math.max(0, offset), offset + length);
    const lost = !inHandler && access & READ ? bytes.findIndex((count) => count > 0) : -1;
    if (lost >= 0) {
      const address = Math.max(linear, rsp - RED_ZONE) + lost;
      this.#report({ type: "red-zone", address, rsp, interrupted: bytes[lost] });
      this.close();
    } else if (access & WRITE) bytes.fill(inHandler ? zone.interrupted : 0);
  }

  /** An array in the red zone is reached through a pointer in some other register. */
  #registerPointsBelow(rsp: Linear): boolean {
    const { arena } = this.#machine.cpu;
    for (let register = 0; register < 16; register++) {
      const below = rsp - arena.getSigned(8 * register);
      if (below > 0 && below <= RED_ZONE) return true;
    }
    return false;
  }

  #isSuspect(rip: number, rsp: Linear): boolean {
    let suspect = this.#suspects.get(rip);
    if (suspect === undefined) {
      if (this.#suspects.size > MOST_PLACES) this.#suspects.clear();
      this.#suspects.set(rip, suspect = this.#addressesBelow(rip, rsp));
    }
    if (!suspect) this.#innocent = rip;
    return suspect;
  }

  /** Follows the code for as long as RSP stays put, which in a red-zone user is to its end. */
  #addressesBelow(rip: number, rsp: Linear): boolean {
    const target = targetOf(this.#machine);
    const frameHeight = this.#machine.cpu.arena.getSigned(8 * RBP) - rsp;
    const reached = new Set([rip]);
    for (const address of reached) {
      const instruction = reached.size <= INSTRUCTIONS_SCANNED &&
        instructionAt(target, address, 64);
      if (!instruction) continue;
      const { memory, base, displacement, next, definition: { mnemonic } } = instruction;
      const height = Number(displacement) + (base === RSP ? 0 : base === RBP ? frameHeight : NaN);
      if (MOVES_STACK.test(mnemonic) || registerOperand(instruction, 0) === RSP) continue;
      if (memory && height < 0 && height >= -RED_ZONE) return true;
      if (mnemonic !== "jmp") reached.add(next);
      reached.add(branchTarget(instruction) ?? address);
    }
    return false;
  }
}
