/** Turns incidents into findings: asks the rules, adds backtraces, and reports each place once. */

import { readText } from "../../devices/vga/screen.ts";
import type { Machine } from "../../machine.ts";
import type { Frame, Symbols } from "../symbols/mod.ts";
import { behindHandlers, judge, PLAIN, type Verdict } from "./crashes.ts";
import { blameBlankCode } from "./evidence/blank.ts";
import { joinClauses } from "./evidence/crash.ts";
import { fold } from "./evidence/recursion.ts";
import { blameWidth } from "./evidence/width.ts";
import type { Finding, Past, Severity, Work } from "./finding.ts";
import type { FaultIncident, Incident } from "./incident.ts";
import { type Draft, Inquiry, type Moment } from "./inquiry.ts";
import { irqOnExceptionVector } from "./rules/irq_on_exception_vector.ts";
import { keyboardNotRead } from "./rules/keyboard_not_read.ts";
import { missingEoi } from "./rules/missing_eoi.ts";
import { redZone } from "./rules/red_zone.ts";
import { DEEPEST_STACK, overrun } from "./rules/stack_overflow.ts";
import { staleTlb } from "./rules/stale_tlb.ts";
import { unsupported } from "./rules/unsupported.ts";
import { explainStall } from "./stalls.ts";

const USUAL_DEPTH = 1024;
const MOST_FRAMES = 64;
/** A guest that is only slow or idle must neither stand still for long nor overstay its timeout. */
const HUNCH_MS = 3000;

const HEADINGS: Record<string, [title: string, Severity]> = {
  "triple-fault": ["triple fault", "error"],
  "double-fault": ["double fault", "note"],
  "endless": ["endless fault", "error"],
  "hang": ["hang", "error"],
  "spin": ["warning", "warning"],
  "timeout": ["timeout", "error"],
  "exit": ["note", "note"],
};

/** Adds to `findings` what the incidents show and it lacks. The machine is left where it was. */
export function* explain(
  machine: Machine,
  past: Past,
  symbols: Symbols,
  incidents: Incident[],
  findings: Finding[],
): Work<void> {
  const inquiry = new Inquiry(machine, past, symbols);
  const present = machine.clock.instructions;
  const fresh: Finding[] = [];
  for (const incident of incidents.filter(({ count }) => inquiry.remembers(count))) {
    const isHunch = incident.type === "stall" && ["spin", "timeout"].includes(incident.fate);
    inquiry.allow(isHunch ? HUNCH_MS : Infinity);
    yield* inquiry.goTo(incident.count);
    for (const draft of yield* draftsFor(inquiry, incident)) {
      const finding = yield* findingOf(inquiry, incident, draft);
      const twin = fresh.findIndex((other) => isSamePlace(other, finding));
      // What was a warning a moment ago may have turned out fatal.
      if (twin >= 0 && finding.severity === "error") fresh[twin] = finding;
      else if (twin < 0 && !findings.some((old) => isSamePlace(old, finding))) fresh.push(finding);
    }
  }
  yield* inquiry.goTo(present);
  symbols.relocate(machine);
  findings.push(...fresh);
}

function* draftsFor(inquiry: Inquiry, incident: Incident): Work<(Draft | Verdict)[]> {
  const some = (draft?: Draft) => draft ? [draft] : [];
  switch (incident.type) {
    case "fault":
      return some(yield* explainFault(inquiry, incident));
    case "stall":
      return yield* explainStall(inquiry, incident);
    case "red-zone":
      return some(yield* redZone(inquiry, incident));
    case "stale-use":
      return [yield* staleTlb(inquiry, incident.use)];
    case "low-irq":
      return [yield* irqOnExceptionVector(inquiry, incident.irq)];
    case "unacknowledged":
      return [yield* missingEoi(inquiry, incident.irq)];
    case "unread-key":
      return [yield* keyboardNotRead(inquiry, incident.irq)];
    case "unsupported":
      return [unsupported(inquiry, incident.name)];
  }
}

function* explainFault(
  inquiry: Inquiry,
  { count, fate, handlers, lowIrq }: Incident<FaultIncident>,
): Work<Draft | Verdict | undefined> {
  const last = yield* judge(inquiry, count, handlers.at(-1), "any");
  if (lowIrq && inquiry.remembers(lowIrq.count)) {
    yield* inquiry.goTo(lowIrq.count);
    const draft = yield* irqOnExceptionVector(inquiry, lowIrq);
    const later = lowIrq.count < count ? last?.at.text : undefined;
    return {
      ...draft,
      exceptions: last?.exceptions,
      consequence: joinClauses(later, last?.consequence),
    };
  }
  const first = yield* behindHandlers(inquiry, handlers, count);
  const sequel = {
    "triple-fault": undefined,
    "double-fault": "the #DF handler ran, and cannot see the first exception",
    "endless": "the handler returns without mending it, so it is raised again and again",
  }[fate];
  if (!first) return last && { ...last, consequence: joinClauses(last.consequence, sequel) };
  const later = last && `later ${last.at.text}`;
  const exceptions = [...first.exceptions ?? [], ...last?.exceptions ?? []];
  return {
    ...first,
    exceptions,
    consequence: joinClauses(first.consequence, later, last?.consequence, sequel),
  };
}

function* findingOf(inquiry: Inquiry, incident: Incident, given: Draft | Verdict): Work<Finding> {
  const draft = yield* blameRunawayStack(inquiry, yield* blameStraying(inquiry, incident, given));
  const { kind, message, at = { count: incident.count, text: "" }, cause, consequence, fix } =
    draft;
  const isNote = kind === "halted" || kind === "unsupported-feature";
  const exceptions = "exceptions" in given ? given.exceptions ?? [] : [];
  const [heading, severity]: [string, Severity] = isNote
    ? [kind === "halted" ? kind : "note", "note"]
    : HEADINGS["fate" in incident ? incident.fate : "spin"];
  const title = heading === "hang" && exceptions.length > 0 ? "fatal exception" : heading;
  const depth = kind === "stack-overflow" ? DEEPEST_STACK : USUAL_DEPTH;
  const finding: Finding = {
    ...{ kind, severity, title, message },
    ...{ at: yield* framesOf(inquiry, at, depth), atText: at.text, instructions: at.count },
    exceptions,
    details: draft.details ?? [],
    ...consequence && { consequence },
    ...fix && { fix },
  };
  if (cause && inquiry.remembers(cause.count)) {
    finding.cause = yield* framesOf(inquiry, cause, USUAL_DEPTH);
    Object.assign(finding, { causeText: cause.text, causeInstructions: cause.count });
  }
  if (incident.type === "stall" && incident.fate === "hang") {
    yield* inquiry.goTo(incident.count);
    finding.screen = screenText(inquiry.machine);
  }
  return finding;
}

/** A CPU that runs what was never meant as its code ends in anything at all. */
function* blameStraying(inquiry: Inquiry, incident: Incident, draft: Draft): Work<Draft> {
  const width = yield* blameWidth(inquiry, draft.at?.count ?? incident.count);
  if (width) return { ...draft, ...width, details: [...width.details!, ...draft.details ?? []] };
  const blank = "blank" in incident ? incident.blank : undefined;
  if (blank === undefined || ![...PLAIN, "halted"].includes(draft.kind)) return draft;
  return { ...draft, ...yield* blameBlankCode(inquiry, blank) };
}

/** A table that was overwritten from deep within a recursion was overwritten by the stack. */
function* blameRunawayStack(inquiry: Inquiry, draft: Draft): Work<Draft> {
  const { cause } = draft;
  if (!cause?.wrote) return draft;
  yield* inquiry.goTo(cause.count);
  const overflow = overrun(inquiry, cause.wrote);
  if (!overflow) return draft;
  const at = { count: cause.count, text: `overwrote ${cause.wrote}` };
  return { ...overflow, at, consequence: joinClauses(draft.message, draft.consequence) };
}

function* framesOf(inquiry: Inquiry, { count, skip }: Moment, depth: number): Work<Frame[]> {
  yield* inquiry.goTo(count);
  return fold(inquiry.backtrace(depth).slice(skip)).slice(0, MOST_FRAMES);
}

/** The lines of the text screen, without blank ones around them. */
function screenText({ board }: Machine): string[] {
  const text = (readText(board.vga)?.lines ?? []).map((line) => line.trimEnd()).join("\n");
  return text.trim() ? text.replace(/^\n+|\n+$/g, "").split("\n") : [];
}

/**
 * A place is a line of source, or else an address. A lost interrupt shows wherever the guest
 * happens to be, so its place is its handler; a red zone's is the function that uses it.
 */
function isSamePlace(a: Finding, b: Finding): boolean {
  const placeOf = ({ kind, at, cause, message }: Finding) => {
    if (kind === "irq-on-exception-vector" || kind === "unsupported-feature") return message;
    if (kind === "red-zone") return at.find((frame) => !frame.inlined)?.function ?? at[1]?.address;
    const byCause = kind === "missing-eoi" || kind === "keyboard-not-read" || kind === "deadlock";
    const all = byCause && cause || at;
    const frames = all.slice(0, all.findIndex((frame) => !frame.inlined) + 1);
    return frames.map(({ file, line, address }) => line ? `${file}:${line}` : address).join();
  };
  return a.kind === b.kind && placeOf(a) === placeOf(b);
}
