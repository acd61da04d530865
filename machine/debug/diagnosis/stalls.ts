/**
 * Works out why a guest goes no further: a fatal exception, a lock, an interrupt that can't come.
 */

import { behindHandlers, isIntact, judge, type Verdict } from "./crashes.ts";
import { joinClauses } from "./evidence/crash.ts";
import { spinAt } from "./evidence/spin.ts";
import type { Work } from "./finding.ts";
import type { Incident, StallIncident } from "./incident.ts";
import type { Draft, Inquiry } from "./inquiry.ts";
import { deadlock, waitOf } from "./rules/deadlock.ts";
import { halted } from "./rules/halted.ts";
import { irqOnExceptionVector } from "./rules/irq_on_exception_vector.ts";
import { keyboardNotRead } from "./rules/keyboard_not_read.ts";
import { missingEoi } from "./rules/missing_eoi.ts";
import { isUnexplainedFault, isWithin, stackPointer } from "./watch/handlers.ts";

/** Without a proof of a hang, a handler must have run for so many nanoseconds to count as fatal. */
const LONG_IN_HANDLER = 100e6;

/** The answers, the first cause first. A guest that exits or is merely slow often has none. */
export function* explainStall(
  inquiry: Inquiry,
  stall: Incident<StallIncident>,
): Work<(Draft | Verdict)[]> {
  const { count, fate, handlers, lowIrq } = stall;
  const { cpu, clock } = inquiry.machine;
  const rsp = stackPointer(cpu);
  if (lowIrq && fate === "hang" && inquiry.remembers(lowIrq.count)) {
    yield* inquiry.goTo(lowIrq.count);
    const draft = yield* irqOnExceptionVector(inquiry, lowIrq);
    return [{ ...draft, consequence: "the exception's handler ran, and never returned" }];
  }

  const settled = handlers.filter(({ time }) =>
    fate === "hang" || fate === "exit" || clock.now - time > LONG_IN_HANDLER
  );
  const known = yield* behindHandlers(inquiry, settled, count);
  const waiting = known ? undefined : yield* explainWait(inquiry, stall);
  if (waiting) return [waiting];

  const innermost = settled.findLastIndex((handler) =>
    isUnexplainedFault(handler) && isWithin(handler, rsp) && inquiry.remembers(handler.count)
  );
  const handler = settled[innermost];
  const isFatal = !known && fate !== "exit" && handler &&
    (yield* isIntact(inquiry, handler, count));
  const crash = isFatal
    ? yield* judge(inquiry, handler.count, settled[innermost - 1], "any")
    : known;
  if (crash?.exceptions) {
    crash.consequence = joinClauses(crash.consequence, "its handler never returned");
  }
  yield* inquiry.goTo(count);
  return [...crash ? [crash] : [], ...fate === "hang" && !known ? [halted(inquiry)] : []];
}

/** A lock is blamed before a lost interrupt, and that before a plain variable. */
function* explainWait(inquiry: Inquiry, stall: Incident<StallIncident>): Work<Draft | undefined> {
  const { count, fate, unacknowledged, unreadKey, handlers } = stall;
  yield* inquiry.goTo(count);
  const spin = fate === "exit" ? undefined : yield* spinAt(inquiry, count, stall.round);
  const wait = spin && (yield* waitOf(inquiry, stall, spin));
  yield* inquiry.goTo(count);
  const spinning = wait && deadlock(inquiry, stall, spin!, wait);
  // With interrupts off, the guest misses nothing for lack of an EOI or a read.
  if (spin && !spin.admitsInterrupts) return spinning;
  const isInItsHandler = handlers.some((handler) => handler.count === unacknowledged?.count);
  if (spinning && wait.isLock && (isInItsHandler || wait.awaited.contended)) return spinning;
  if (unacknowledged) return yield* missingEoi(inquiry, unacknowledged);
  return unreadKey ? yield* keyboardNotRead(inquiry, unreadKey) : spinning;
}
