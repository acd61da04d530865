/** Builds the C guests of tests/guests with gcc, and keeps the results until a source changes. */

import { createHash } from "node:crypto";
import { basename, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

/** The root of the checkout. */
export const ROOT: string = fileURLToPath(new URL("../..", import.meta.url));
/** Where tests and benchmarks keep what they build. Git ignores it. */
export const CACHE: string = join(ROOT, ".cache");
const GUESTS = join(ROOT, "tests", "guests");

/** The flags that every guest runs with, on Longmode and on QEMU, after `-kernel FILE`. */
export const GUEST_FLAGS: readonly string[] = [
  ...["-display", "none", "-serial", "stdio", "-no-reboot"],
  ...["-device", "isa-debug-exit,iobase=0xf4,iosize=0x04"],
];

/** The paths of a built guest. */
export interface Guest {
  /** 64-bit, with DWARF. */
  elf: string;
  /** The same code in the only wrapping that QEMU's `-kernel` takes. */
  elf32: string;
}

function fingerprint(source: string): string {
  const shared = [join(GUESTS, "runtime"), dirname(source)].flatMap((folder) =>
    [...Deno.readDirSync(folder)].filter(({ name, isFile }) => isFile && !name.endsWith(".c"))
      .map(({ name }) => join(folder, name)).sort()
  );
  const hash = createHash("sha256").update(source);
  for (const file of [source, join(GUESTS, "build"), ...shared]) {
    hash.update(Deno.readFileSync(file));
  }
  return hash.digest("hex").slice(0, 16);
}

/** Builds a guest named by its path under tests/guests without `.c`, such as `bench/hello`. */
export function buildGuest(name: string): Guest {
  return buildSource(join(GUESTS, `${name}.c`));
}

/** Builds a guest from a C file anywhere. */
export function buildSource(source: string): Guest {
  const folder = join(CACHE, "guests", fingerprint(source));
  const elf = join(folder, `${basename(source, ".c")}.elf`);
  const guest = { elf, elf32: `${elf}32` };
  try {
    Deno.statSync(guest.elf32);
    return guest;
  } catch {
    Deno.mkdirSync(folder, { recursive: true });
  }
  // Tests run in parallel, so each builds apart and moves whole files into place.
  const scratch = Deno.makeTempDirSync({ dir: folder });
  const build = new Deno.Command("bash", { args: [join(GUESTS, "build"), scratch, source] });
  const { success, stderr } = build.outputSync();
  if (!success) throw new Error(`${source} does not build:\n${new TextDecoder().decode(stderr)}`);
  for (const path of [guest.elf, guest.elf32]) Deno.renameSync(join(scratch, basename(path)), path);
  Deno.removeSync(scratch);
  return guest;
}
