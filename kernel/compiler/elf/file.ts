/**
 * Writes the ELF64 file. Loaded sections lie in it just as in memory, because a Multiboot loader
 * that goes by the header's address fields copies them in one piece.
 */

import { Data } from "../ir/ir.ts";
import { type Image, PAGE_SIZE } from "./link.ts";
import { Section } from "./section.ts";

enum SHT {
  PROGBITS = 1,
  SYMTAB = 2,
  STRTAB = 3,
  NOBITS = 8,
}

enum STT {
  NOTYPE,
  OBJECT,
  FUNC,
}

const SHF = { WRITE: 1, ALLOC: 2, EXECINSTR: 4 };
const PF = { X: 1, W: 2, R: 4 };
const [ET_EXEC, EM_X86_64, PT_LOAD, STB_GLOBAL] = [2, 62, 1, 1];
const [HEADER_SIZE, SEGMENT_SIZE, SECTION_SIZE, SYMBOL_SIZE] = [64, 56, 64, 24];

function put(out: Section, widths: string, ...values: number[]): void {
  values.forEach((value, index) => out.integer(Number(widths[index]), value));
}

function addName(names: Section, name: string): number {
  const offset = names.size;
  names.text(name);
  return offset;
}

function writeSymbols({ sections, codes }: Image): Section[] {
  const [table, names] = [new Section(".symtab"), new Section(".strtab")];
  const sizes = new Map(codes.map(({ label, start, end }) => [label, end - start]));
  table.size = SYMBOL_SIZE;
  names.put(0);
  sections.forEach(({ labels, address }, index) => {
    for (const [label, offset] of labels) {
      if (!label.name) continue;
      const isData = label instanceof Data;
      const type = isData ? STT.OBJECT : sizes.get(label) ? STT.FUNC : STT.NOTYPE;
      const size = isData ? label.size : sizes.get(label) ?? 0;
      const name = addName(names, label.name);
      put(table, "411288", name, STB_GLOBAL << 4 | type, 0, index + 1, address + offset, size);
    }
  });
  return [table, names];
}

function typeOf({ name }: Section): SHT {
  if (name.endsWith("strtab")) return SHT.STRTAB;
  return name === ".symtab" ? SHT.SYMTAB : name === ".bss" ? SHT.NOBITS : SHT.PROGBITS;
}

function accessOf({ name }: Section): { section: number; segment: number } {
  if (name === ".text") return { section: SHF.ALLOC | SHF.EXECINSTR, segment: PF.R | PF.X };
  if (name !== ".data" && name !== ".bss") return { section: SHF.ALLOC, segment: PF.R };
  return { section: SHF.ALLOC | SHF.WRITE, segment: PF.R | PF.W };
}

/** The file for `image`, with `debugSections` after the loaded ones. */
export function writeElf(image: Image, debugSections: Section[]): Uint8Array {
  const loaded = image.sections;
  const names = new Section(".shstrtab");
  const sections = [...loaded, ...debugSections, ...writeSymbols(image), names];
  names.put(0);
  const nameOffsets = sections.map(({ name }) => addName(names, name));

  const file = new Section("");
  const offsets = sections.map((section) => {
    if (section.address) file.size = PAGE_SIZE + section.address - loaded[0].address;
    else file.align(8);
    const offset = file.size;
    if (typeOf(section) !== SHT.NOBITS) file.append(section.bytes);
    return offset;
  });
  file.align(8);
  const sectionTable = file.size;
  file.size += SECTION_SIZE;
  sections.forEach((section, index) => {
    const { address, size } = section;
    const type = typeOf(section);
    // A symbol table links to its names, which follow it, and gives its first global symbol.
    const [link, info, entrySize] = type === SHT.SYMTAB ? [index + 2, 1, SYMBOL_SIZE] : [0, 0, 0];
    const [flags, alignment] = address ? [accessOf(section).section, PAGE_SIZE] : [0, 1];
    put(file, "448888", nameOffsets[index], type, flags, address, offsets[index], size);
    put(file, "4488", link, info, alignment, entrySize);
  });

  const header = new Section("");
  header.put(0x7f, 0x45, 0x4c, 0x46, 2, 1, 1); // "\x7fELF", 64 bits, little-endian, version 1.
  header.size = 16;
  const entry = image.addresses.get(image.entry)!;
  put(header, "2248884", ET_EXEC, EM_X86_64, 1, entry, HEADER_SIZE, sectionTable, 0);
  put(header, "222", HEADER_SIZE, SEGMENT_SIZE, loaded.length);
  put(header, "222", SECTION_SIZE, sections.length + 1, sections.length);
  loaded.forEach((section, index) => {
    const { address, size } = section;
    const stored = typeOf(section) === SHT.NOBITS ? 0 : size;
    put(header, "448", PT_LOAD, accessOf(section).segment, offsets[index]);
    put(header, "88888", address, address, stored, size, PAGE_SIZE);
  });
  file.bytes.set(header.bytes);
  return file.bytes.slice();
}
