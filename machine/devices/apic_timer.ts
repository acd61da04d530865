/** The local APIC's down-counter, as functions of time. Its bus clock is 1 GHz, as in QEMU. */

/** The count was `from` at the time `since`. */
export type ApicTimer = { initial: number; divide: number; from: number; since: number };

/** The nanoseconds in one count, by the divide configuration register. */
export function divisorOf({ divide }: ApicTimer): number {
  return 1 << ((divide & 3 | divide >> 1 & 4) + 1 & 7);
}

export function currentCount(timer: ApicTimer, periodic: boolean, now: number): number {
  const past = Math.floor((now - timer.since) / divisorOf(timer)) - timer.from;
  if (past < 0) return -past;
  return periodic && timer.from > 0 ? timer.initial - past % timer.initial : 0;
}

/** When the count next reaches zero; Infinity if it has stopped. */
export function nextExpiry(timer: ApicTimer, periodic: boolean, now: number): number {
  const count = currentCount(timer, periodic, now);
  const divisor = divisorOf(timer);
  return count === 0 ? Infinity : now - (now - timer.since) % divisor + count * divisor;
}
