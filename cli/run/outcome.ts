/** How a run has ended: its exit status, and what `--report` writes. */

import type { Debugger } from "../../machine/debug/debugger.ts";
import type { Stop } from "../../machine/debug/types.ts";

/** The report's word for an ending, and the status that goes with it. */
export interface Outcome {
  outcome: "exit" | "power-off" | "triple-fault" | "hang" | "timeout" | "interrupted";
  status: number;
}

/** `--timeout` has run out. The status is that of the `timeout` command. */
export const TIMED_OUT: Outcome = { outcome: "timeout", status: 124 };

/** The outcome that a stop amounts to, unless the machine could go on from it. */
export function outcomeOf({ reason, status }: Stop, reboots: boolean): Outcome | undefined {
  if (reason === "exit") return { outcome: "exit", status: status! % 256 };
  if (reason === "power-off" || reason === "reset") return { outcome: "power-off", status: 0 };
  if (reason === "triple-fault" && !reboots) return { outcome: "triple-fault", status: 4 };
  return undefined;
}

/** The guest can provably never go on. */
export const HUNG: Outcome = { outcome: "hang", status: 6 };

/** The text of the report. */
export async function reportOf(debug: Debugger, { outcome, status }: Outcome): Promise<string> {
  const { wireFinding }: typeof import("../../protocol/host/wire.ts") = await import(
    import.meta.resolve("../../protocol/host/wire.ts")
  );
  const findings = debug.findings.map(wireFinding);
  const report = { outcome, status, instructions: debug.instructions, findings };
  return `${JSON.stringify(report, null, 2)}\n`;
}
