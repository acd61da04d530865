/** Finds the header by which a kernel asks to be loaded, and explains a file that has none. */

import { InputError } from "../../errors.ts";
import { hasMagic, viewOf } from "../bytes.ts";
import { type Elf, EM, ET, isElf, PT, readElf, readNotes } from "../elf.ts";
import { X86_ONLY } from "./foreign.ts";

/** The boot protocols by which `-kernel` loads. */
export type KernelKind = "multiboot" | "multiboot2" | "linux" | "pvh";

/** How a header is found: `words` 32-bit words, the first being `magic`, sum to zero. */
const HEADERS = {
  multiboot: { title: "Multiboot", magic: 0x1badb002, words: 3, step: 4, within: 0x2000 },
  multiboot2: { title: "Multiboot2", magic: 0xe85250d6, words: 4, step: 8, within: 0x8000 },
} as const;
type Header = typeof HEADERS[keyof typeof HEADERS];

const XEN_ELFNOTE_PHYS32_ENTRY = 18;

const PROCESSORS: Record<number, string> = {
  2: "SPARC",
  8: "MIPS",
  20: "PowerPC",
  21: "PowerPC",
  22: "S/390",
  40: "ARM",
  43: "SPARC",
  183: "ARM (AArch64)",
  243: "RISC-V",
  258: "LoongArch",
};

function sumsToZero(view: DataView, at: number, words: number): boolean {
  let sum = 0;
  for (let i = 0; i < words; i++) sum += view.getUint32(at + 4 * i, true);
  return sum >>> 0 === 0;
}

/** Every offset below `end` at which the header's magic number stands, aligned or not. */
function findMagic(bytes: Uint8Array, { magic, words }: Header, end: number): number[] {
  const view = viewOf(bytes);
  const range = bytes.subarray(0, Math.max(0, Math.min(end, bytes.length - 4 * words + 1)));
  const found = [];
  for (let at = -1; (at = range.indexOf(magic & 0xff, at + 1)) >= 0;) {
    if (view.getUint32(at, true) === magic) found.push(at);
  }
  return found;
}

/** The offset of a valid Multiboot header of that version. */
export function findHeader(bytes: Uint8Array, kind: keyof typeof HEADERS): number | undefined {
  const header = HEADERS[kind];
  return findMagic(bytes, header, header.within).find((at) =>
    at % header.step === 0 && sumsToZero(viewOf(bytes), at, header.words)
  );
}

/** The 32-bit entry point that an ELF names in its PVH note. */
export function findPvhEntry(elf: Elf): number | undefined {
  const note = readNotes(elf).find(({ name, type, description }) =>
    name === "Xen" && type === XEN_ELFNOTE_PHYS32_ENTRY && description.length >= 4
  );
  return note && viewOf(note.description).getUint32(0, true);
}

function refuseOtherProcessor(bytes: Uint8Array, name: string): void {
  if (bytes.length < 20) return;
  const machine = viewOf(bytes).getUint16(18, bytes[5] !== 2);
  if (machine === EM.I386 || machine === EM.X86_64) return;
  const processor = PROCESSORS[machine] ?? `another processor (e_machine ${machine})`;
  throw new InputError(`${name} is an ELF file for ${processor}. ${X86_ONLY}`);
}

/** The protocol that a kernel asks for. Of several, it is the one that QEMU would pick. */
export function kernelKind(bytes: Uint8Array, name: string): KernelKind | undefined {
  if (hasMagic(bytes, 0x1fe, "\x55\xaa") && hasMagic(bytes, 0x202, "HdrS")) return "linux";
  if (isElf(bytes)) refuseOtherProcessor(bytes, name);
  if (findHeader(bytes, "multiboot") !== undefined) return "multiboot";
  if (findHeader(bytes, "multiboot2") !== undefined) return "multiboot2";
  if (isElf(bytes) && findPvhEntry(readElf(bytes, name)) !== undefined) return "pvh";
}

/** Names the mistake in a Multiboot header that is there, but that no loader would accept. */
export function explainBadHeader(bytes: Uint8Array, name: string): string | undefined {
  for (const header of Object.values(HEADERS)) {
    const { title, words, step, within } = header;
    for (const at of findMagic(bytes, header, bytes.length)) {
      const start = `${name} has a ${title} header at file offset 0x${at.toString(16)}`;
      if (!sumsToZero(viewOf(bytes), at, words)) {
        if (at >= within || at % step !== 0) continue;
        return `${start} with a wrong checksum. Its first ${words} words must sum to zero.`;
      }
      if (at % step !== 0) return `${start}, which is not aligned. Align it to ${step} bytes.`;
      return `${start}, but it must lie in the first ${within / 1024} KiB. Put its section first ` +
        "in the linker script, and link with `-z max-page-size=4096`.";
    }
  }
}

/** The message for a file in which `kernelKind` found nothing. */
export function whyNotAKernel(bytes: Uint8Array, name: string): string {
  if (!isElf(bytes)) {
    return explainBadHeader(bytes, name) ??
      `${name} is not a kernel: it has no Multiboot header, and is no bzImage or ELF file.`;
  }
  const elf = readElf(bytes, name);
  const isHosted = elf.segments.some(({ type }) => type === PT.INTERP) ||
    readNotes(elf).some((note) => note.name === "GNU" && note.type === 1);
  if (isHosted) {
    return `${name} is a program for a host operating system, not a kernel. Link a kernel with ` +
      "`-nostdlib -static`, and give it a Multiboot header.";
  }
  if (elf.type === ET.REL) return `${name} is an object file. Link it into a kernel first.`;
  return explainBadHeader(bytes, name) ??
    `${name} is an ELF file with no Multiboot header and no PVH note. If it needs a boot loader, ` +
      "give the disk image or ISO that holds both, such as the bootimage-NAME.bin that " +
      "`cargo bootimage` builds.";
}
