/** `serve --watch`: boots the kernel again whenever its files change. */

import { CompileError } from "../kernel/compiler/errors.ts";
import type { ServedMachine } from "../protocol/daemon/served_machine.ts";
import { statOf } from "../protocol/host/files.ts";
import { nameOf, type Setup } from "../protocol/host/setup.ts";
import type { BuildErrorRecord } from "../protocol/schemas/mod.ts";
import { compiled } from "./machine_flags.ts";
import { complain } from "./terminal.ts";

/** Polling sees what change events miss: editors that replace a file, and network folders. */
const POLL_MS = 150;

const fingerprint = (paths: readonly string[]) =>
  paths.map(statOf).map((stat) => `${stat?.mtime?.getTime()} ${stat?.size} ${stat?.ino}`).join();

function filesOf({ image, kernel, initrd, drives, symbols }: Setup): string[] {
  const files = [image, kernel, ...[...initrd, ...drives].map(({ file }) => file), ...symbols];
  return files.flatMap((file) => file ? [file.name] : []);
}

function describe(error: unknown, setup: Setup): BuildErrorRecord {
  const message = error instanceof Error ? error.message : String(error);
  if (error instanceof CompileError) return { ...error.problem, message };
  const file = nameOf(setup);
  return { message, file, line: 0, column: 0, excerpt: "", reason: message, wayOut: "" };
}

/** Watches for ever. `setup` is as the flags gave it, and `sources` went into its first build. */
export async function watch(
  machine: ServedMachine,
  setup: Setup,
  sources: readonly string[],
  paused: boolean,
): Promise<never> {
  let paths = [...filesOf(setup), ...sources];
  let [booted, seen] = [fingerprint(paths), ""];
  while (true) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    // A file that is still being written differs from one look to the next.
    const before = seen;
    seen = fingerprint(paths);
    if (seen === booted || seen !== before) continue;
    const watched = new Set(paths);
    try {
      const build = await compiled(setup);
      for (const path of build.sources) watched.add(path);
      await machine.load(build.setup, paused);
      machine.buildError = null;
      complain(`reloaded ${nameOf(setup)}.`);
    } catch (error) {
      if (error instanceof CompileError) { for (const path of error.sources) watched.add(path); }
      machine.buildError = describe(error, setup);
      complain(machine.buildError.message);
    }
    const params = { error: machine.buildError };
    machine.announce({ kind: "notification", method: "build", params });
    // A change during the build must count, so only the new files are looked at afresh.
    const added = [...watched].filter((path) => !paths.includes(path));
    booted = added.length > 0 ? `${seen},${fingerprint(added)}` : seen;
    paths = [...paths, ...added];
  }
}
