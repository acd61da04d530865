/** Time for counters: exact conversions, and ticks that cost nothing unless they are heard. */

import type { Clock, Timer } from "../clock.ts";

/** In nanoseconds. */
export const SECOND = 1e9;

/** No alarm is set beyond 52 days of guest time, so that a skip to it leaves the clock exact. */
const HORIZON = 2 ** 52;

/** The whole cycles of a clock of up to 4 MHz in so many nanoseconds. */
export function cyclesIn(nanoseconds: number, hertz: number): number {
  return Math.floor(nanoseconds / SECOND) * hertz +
    Math.floor(nanoseconds % SECOND * hertz / SECOND);
}

/** The first nanosecond at which so many cycles are complete. */
export function durationOf(cycles: number, hertz: number): number {
  if (cycles === Infinity) return Infinity;
  return Math.floor(cycles / hertz) * SECOND + Math.ceil(cycles % hertz * SECOND / hertz);
}

/** A counter's interrupts. */
export interface TickSource {
  /** The time of the first tick after now; Infinity if there is none. */
  next(): number;
  /** False while a tick would change nothing, as when the last one is still pending. */
  matters(): boolean;
  tick(): void;
}

/** Delivers a source's ticks, and sleeps through those that would change nothing. */
export class Ticker {
  readonly #timer: Timer;
  readonly #source: TickSource;

  constructor(clock: Clock, name: string, source: TickSource) {
    this.#source = source;
    this.#timer = clock.timer(name, () => {
      source.tick();
      this.restart();
    });
  }

  /** Call when the counter has been programmed. */
  restart(): void {
    const at = this.#source.matters() ? this.#source.next() : Infinity;
    const due = at < HORIZON ? at : Infinity;
    if (due !== this.#timer.at) this.#timer.set(due);
  }

  /** Call when ticks may have come to matter again. */
  wake(): void {
    if (this.#timer.at === Infinity) this.restart();
  }
}
