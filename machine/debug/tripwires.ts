/**
 * Where breakpoints and the traps of stepping report. Running forwards, a report stops the machine.
 * Searching backwards, the latest one is kept. In a plain replay, none is even looked at.
 */

import type { Machine } from "../machine.ts";
import type { History } from "./history/history.ts";
import type { StopCause } from "./types.ts";

/** Tests a condition and counts the hit. Null if the machine should go on. */
export type Check = () => StopCause | null;

/** A place in history where a wire was tripped. */
export interface Trip {
  instructions: number;
  cause: StopCause;
}

export class Tripwires {
  /** Which way the machine is going; null while reports are ignored. */
  direction: "forward" | "backward" | null = null;
  /** How many breakpoints are set. With none, a search backwards has nothing to find. */
  armed = 0;
  /** Traps at this count have been seen already: the machine goes on from there. */
  resumedAt = -1;
  /** A search backwards ignores what happens at this count or later. */
  horizon = Infinity;

  readonly #machine: Machine;
  readonly #history: History;
  readonly #waiting = new Map<object, { check: Check; undoneAt: number | null }>();
  #trip: Trip | null = null;

  constructor(machine: Machine, history: History) {
    this.#machine = machine;
    this.#history = history;
  }

  /**
   * For a trap: the machine is about to run an instruction. True if it must stop there. Only
   * a trap that is `fresh` may stop it at the count that it went on from.
   */
  before(check: Check, fresh = false): boolean {
    const now = this.#history.position;
    const forward = this.direction === "forward";
    if (!this.direction || (forward && now === this.resumedAt && !fresh)) return false;
    return this.#note(now, check()) && forward;
  }

  /**
   * For a hook within a step: `check` runs when the step is complete, once for each owner. Going
   * backwards, a step that is to be `undone` is stopped before, and any other after.
   */
  after(owner: object, check: Check, undone = false): void {
    if (!this.direction || this.#history.changing || this.#waiting.has(owner)) return;
    const back = undone && this.direction === "backward";
    this.#waiting.set(owner, { check, undoneAt: back ? this.#history.position : null });
    this.#machine.stop();
  }

  /** Runs the checks that wait for the end of a step. Call it whenever the machine pauses. */
  settle(): void {
    const now = this.#history.position;
    if (this.direction === "forward" && this.#trip) this.resumedAt = now;
    if (this.#waiting.size === 0) return;
    const waiting = [...this.#waiting.values()];
    this.#waiting.clear();
    for (const { check, undoneAt } of waiting) this.#note(undoneAt ?? now, check());
  }

  /** The latest trip since the last call. */
  take(): Trip | null {
    const trip = this.#trip;
    this.#trip = null;
    return trip;
  }

  /** Does some work with reports heeded in a direction, or not at all. */
  *heeding<T, Y>(
    direction: Tripwires["direction"],
    work: Generator<Y, T, void>,
  ): Generator<Y, T, void> {
    const outer = this.direction;
    this.direction = direction;
    try {
      return yield* work;
    } finally {
      this.direction = outer;
    }
  }

  /** Of two trips at one count, the user would rather hear of a breakpoint than of a step. */
  #note(instructions: number, cause: StopCause | null): boolean {
    if (!cause || (this.direction === "backward" && instructions >= this.horizon)) return false;
    const earlier = this.#trip;
    if (
      !earlier || earlier.instructions < instructions ||
      (earlier.instructions === instructions && earlier.cause.reason === "step")
    ) this.#trip = { instructions, cause };
    return true;
  }
}
