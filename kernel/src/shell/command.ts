/** What the shell's commands have in common. */

import { println } from "../console/print.ts";
import type { Kernel } from "../init.ts";
import type { Line } from "./line.ts";

/** A word that does something. */
export interface Command {
  name: string;
  /** The words that follow the name. */
  operands?: string;
  summary: string;
  run: (kernel: Kernel, line: Line) => void;
}

/** Prints one line for each command. */
export function listCommands(commands: Command[]): void {
  for (const { name, operands = "", summary } of commands) {
    println(`  \x1b[97m${`${name} ${operands}`.padEnd(22)}\x1b[0m${summary}`);
  }
}
