/** Writes a tree of DWARF 4 debugging entries as .debug_info and .debug_abbrev. */

import { Section } from "./section.ts";

const TAGS = {
  formal_parameter: 0x05,
  lexical_block: 0x0b,
  member: 0x0d,
  pointer_type: 0x0f,
  compile_unit: 0x11,
  structure_type: 0x13,
  inlined_subroutine: 0x1d,
  base_type: 0x24,
  subprogram: 0x2e,
  variable: 0x34,
};

enum DW_FORM {
  addr = 0x01,
  data8 = 0x07,
  string = 0x08,
  udata = 0x0f,
  ref4 = 0x13,
  sec_offset = 0x17,
  exprloc = 0x18,
}

/** Each attribute's number, and the form that it is written in. */
const ATTRIBUTES = {
  location: [0x02, DW_FORM.exprloc],
  location_list: [0x02, DW_FORM.sec_offset],
  name: [0x03, DW_FORM.string],
  byte_size: [0x0b, DW_FORM.udata],
  stmt_list: [0x10, DW_FORM.sec_offset],
  low_pc: [0x11, DW_FORM.addr],
  high_pc: [0x12, DW_FORM.data8],
  language: [0x13, DW_FORM.udata],
  comp_dir: [0x1b, DW_FORM.string],
  inline: [0x20, DW_FORM.udata],
  producer: [0x25, DW_FORM.string],
  abstract_origin: [0x31, DW_FORM.ref4],
  data_member_location: [0x38, DW_FORM.udata],
  decl_file: [0x3a, DW_FORM.udata],
  decl_line: [0x3b, DW_FORM.udata],
  encoding: [0x3e, DW_FORM.udata],
  frame_base: [0x40, DW_FORM.exprloc],
  type: [0x49, DW_FORM.ref4],
  ranges: [0x55, DW_FORM.sec_offset],
  call_file: [0x58, DW_FORM.udata],
  call_line: [0x59, DW_FORM.udata],
} as const;

type Attribute = keyof typeof ATTRIBUTES;

/** A debugging information entry. */
export interface Entry {
  tag: keyof typeof TAGS;
  attributes: Partial<Record<Attribute, number | string | Uint8Array | Entry>>;
  children?: Entry[];
}

/** The two sections that hold `unit` and all below it. */
export function writeEntries(unit: Entry): Section[] {
  const info = new Section(".debug_info");
  const abbrev = new Section(".debug_abbrev");
  const abbreviations = new Map<string, number>();
  const offsets = new Map<Entry, number>();
  const references: [number, Entry][] = [];

  const abbreviate = ({ tag, attributes, children }: Entry): number => {
    const names = Object.keys(attributes) as Attribute[];
    const shape = [TAGS[tag], children?.length ? 1 : 0, ...names.flatMap((n) => ATTRIBUTES[n])];
    const key = shape.join();
    if (!abbreviations.has(key)) {
      abbreviations.set(key, abbreviations.size + 1);
      for (const number of [abbreviations.size, ...shape, 0, 0]) abbrev.uleb(number);
    }
    return abbreviations.get(key)!;
  };
  const write = (entry: Entry): void => {
    offsets.set(entry, info.size);
    info.uleb(abbreviate(entry));
    for (const [name, value] of Object.entries(entry.attributes)) {
      const form = ATTRIBUTES[name as Attribute][1];
      if (typeof value === "string") info.text(value);
      else if (value instanceof Uint8Array) info.put(value.length, ...value);
      else if (typeof value === "object") references.push([(info.size += 4) - 4, value]);
      else if (form === DW_FORM.udata) info.uleb(value);
      else info.integer(form === DW_FORM.sec_offset ? 4 : 8, value);
    }
    if (!entry.children?.length) return;
    entry.children.forEach(write);
    info.put(0);
  };

  info.withLength(4, () => {
    info.integer(2, 4); // The version.
    info.integer(4, 0); // The offset of the abbreviations.
    info.put(8); // The size of an address.
    write(unit);
  });
  abbrev.put(0);
  for (const [at, target] of references) info.patch(at, 4, offsets.get(target)!);
  return [info, abbrev];
}
