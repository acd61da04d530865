/** Who may steer a machine of `run` besides its guest: standard input, GDB and the page. */

import type { Host } from "../../protocol/host/host.ts";
import type { Consoles } from "../consoles.ts";
import type { ServingOptions } from "../machine_flags.ts";
import type { Plan } from "../qemu/plan.ts";
import { complain } from "../terminal.ts";

/** A guest that reads slowly holds its input up, as a pipe's reader does. */
const MOST_QUEUED = 0x10000;

/** The debuggers of a run. */
export interface Attendants {
  /** Resolves once GDB, if it is attached, has gone. */
  gdbGone(): Promise<void>;
  close(): Promise<void>;
}

/**
 * Feeds standard input to the guest. A headless guest skips its waits, unless it is in a
 * conversation: with a person at a terminal, or with a script that has begun to write.
 */
export function feedInput(host: Host, consoles: Consoles, plan: Plan, quit: () => void): void {
  if (!plan.headless) {
    consoles.readInput({ bytes: feed, ended() {}, quit });
    return;
  }
  const expect = (isOpen: boolean, paced: boolean) => {
    const { diagnosis } = host.debug;
    if (diagnosis) diagnosis.inputs = { keyboard: false, serial: isOpen };
    host.paced = paced || plan.gdbPort !== undefined;
    host.wake();
  };
  expect(consoles.takesInput, consoles.takesInput && Deno.stdin.isTerminal());
  consoles.readInput({
    bytes: (port, bytes) => (expect(true, true), feed(port, bytes)),
    ended: () => expect(false, false),
    quit,
  });

  async function feed(port: number, bytes: Uint8Array): Promise<void> {
    host.input({ kind: "serial", port, bytes });
    while (host.debug.machine.board.serial[port].queued > MOST_QUEUED) await host.nextSlice();
  }
}

async function inviteGdb(host: Host, port: number, quit: () => void) {
  const { listenForGdb }: typeof import("../../protocol/host/gdb_server.ts") = await import(
    import.meta.resolve("../../protocol/host/gdb_server.ts")
  );
  const server = listenForGdb(host, port, quit);
  if (port === 0) complain(`GDB: target remote 127.0.0.1:${server.port}`);
  return server;
}

async function servePage(host: Host, plan: Plan & ServingOptions) {
  const { serveHost }: typeof import("../daemon.ts") = await import(
    import.meta.resolve("../daemon.ts")
  );
  const server = await serveHost(host, plan);
  complain(`the debugger is at ${server.url}`);
  return server;
}

/** Listens for GDB and serves the page, as far as the flags ask for them. */
export async function invite(
  host: Host,
  plan: Plan & ServingOptions,
  quit: () => void,
): Promise<Attendants> {
  const gdb = plan.gdbPort === undefined ? undefined : await inviteGdb(host, plan.gdbPort, quit);
  const daemon = plan.headless ? undefined : await servePage(host, plan);
  return {
    gdbGone: async () => await gdb?.vacant(),
    async close() {
      gdb?.close();
      await daemon?.close();
    },
  };
}
