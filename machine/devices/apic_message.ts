/** The fields that LVT entries, the ICR and the IOAPIC's redirection entries have in common. */

import type { Inspection } from "./chip.ts";

/** Delivery modes. */
export const [FIXED, LOWEST_PRIORITY, SMI, NMI, INIT, STARTUP, EXTINT] = [0, 1, 2, 4, 5, 6, 7];
export const LOGICAL = 1 << 11;
export const REMOTE_IRR = 1 << 14;
export const LEVEL_TRIGGERED = 1 << 15;
export const MASKED = 1 << 16;

const MODE_NAMES = ["fixed", "lowest priority", "SMI", "reserved", "NMI", "INIT", "SIPI", "ExtINT"];

/** What a request would become at the CPU: null if it is masked or held back. */
export type Reach = "interrupt" | "nmi" | null;

export function deliveryMode(entry: number): number {
  return entry >> 8 & 7;
}

export function modeName(entry: number): string {
  return MODE_NAMES[deliveryMode(entry)];
}

export function describeEntry(entry: number): Inspection {
  return {
    vector: entry & 0xff,
    delivery: modeName(entry),
    trigger: entry & LEVEL_TRIGGERED ? "level" : "edge",
    masked: (entry & MASKED) !== 0,
  };
}
