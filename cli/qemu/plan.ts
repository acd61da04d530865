/** What the flags of `run` and `serve` ask for: a machine, and where its output goes. */

import { emptySetup, type Setup } from "../../protocol/host/setup.ts";

/** The host's end of a serial port or of the debug console. */
export type Backend =
  | { kind: "null" | "stderr" }
  /** With `escape`, Ctrl-A starts a command, as on QEMU's `mon:stdio`. */
  | { kind: "stdio"; escape: boolean }
  | { kind: "file"; path: string; append: boolean }
  /** One that a `-chardev` flag defines. */
  | { kind: "chardev"; id: string };

/** The machine's flags, gathered. */
export interface Plan {
  setup: Setup;
  /** COM1 onwards. */
  serial: Backend[];
  debugcon?: Backend;
  chardevs: Map<string, Backend>;
  /** No page is served. */
  headless: boolean;
  /** `-snapshot`: no drive is written back. */
  discardWrites: boolean;
  /** `-no-shutdown`: a machine that has ended stays, for whoever debugs it. */
  linger: boolean;
  /** `-S`: wait at the first instruction. */
  paused: boolean;
  gdbPort?: number;
  /** Flags that have no effect here, where the user may expect one. */
  remarks: string[];
}

/** The plan before any flag. */
export function emptyPlan(): Plan {
  return {
    setup: emptySetup(),
    serial: [],
    chardevs: new Map(),
    headless: false,
    discardWrites: false,
    linger: false,
    paused: false,
    remarks: [],
  };
}
