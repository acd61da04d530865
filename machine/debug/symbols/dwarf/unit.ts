/** One unit of .debug_info: its header, its abbreviations and the tree of its entries. */

import type { Sections } from "../sections.ts";
import { AT, FORM } from "./constants.ts";
import { type Abbreviation, Die } from "./die.ts";
import { type Format, isStringIndex, type RawValue, readForm } from "./forms.ts";
import type { Reader } from "./reader.ts";

/** The types of DWARF 5 unit that have a longer header. */
const UT_TYPE = 2;
const UT_SKELETON = 4;
/** Code that walks the tree recurses, so its depth is bounded. */
const DEEPEST = 200;

/** What a unit needs from the file around it. */
export interface UnitHost {
  readonly sections: Sections;
  /** The entry at an offset of .debug_info. */
  dieAt(offset: number): Die | undefined;
}

/** A unit's entries, the root first, by their offsets. */
export type Entries = Map<number, Die>;

export class Unit implements Format {
  readonly start: number;
  readonly end: number;
  readonly version: number;
  readonly offsetSize: number;
  readonly addressSize: number;
  /** The first entry, without its children. */
  readonly root: Die;
  readonly #abbreviationsAt: number;
  readonly #firstEntry: number;

  /** Reads the header and root at `reader`, and leaves it at the next unit. */
  constructor(readonly host: UnitHost, reader: Reader) {
    this.start = reader.at;
    const { body, offsetSize } = reader.record();
    this.end = body.end;
    this.offsetSize = offsetSize;
    this.version = body.unsigned(2);
    if (this.version < 2 || this.version > 5) throw body.damaged(`version ${this.version}`);
    if (this.version === 5) {
      const type = body.u8();
      this.addressSize = body.u8();
      this.#abbreviationsAt = body.unsigned(offsetSize);
      body.skip(type === UT_TYPE ? 8 + offsetSize : type === UT_SKELETON ? 8 : 0);
    } else {
      this.#abbreviationsAt = body.unsigned(offsetSize);
      this.addressSize = body.u8();
    }
    if (![2, 4, 8].includes(this.addressSize)) throw body.damaged("addresses have an odd size");
    this.#firstEntry = body.at;
    const code = body.uleb();
    this.root = this.#readEntry(body, this.#firstEntry, this.#abbreviations(code).get(code), null);
  }

  /** Parses every entry. What comes before any damage is kept. */
  readEntries(): Entries {
    const entries: Entries = new Map();
    const { sections } = this.host;
    sections.attempt(() => {
      const abbreviations = this.#abbreviations();
      const body = sections.reader(".debug_info", this.#firstEntry)
        .slice(this.end - this.#firstEntry);
      const parents: Die[] = [];
      do {
        const offset = body.at;
        const code = body.uleb();
        if (code === 0) {
          parents.pop();
          continue;
        }
        const abbreviation = abbreviations.get(code);
        const die = this.#readEntry(body, offset, abbreviation, parents.at(-1) ?? null);
        entries.set(offset, die);
        die.parent?.children.push(die);
        if (abbreviation!.hasChildren) parents.push(die);
        if (parents.length > DEEPEST) throw body.damaged("entries nest too deeply");
      } while (parents.length > 0 && !body.done);
    });
    return entries;
  }

  /** The string that a value of a string form stands for. */
  stringOf(form: number, value: RawValue): string | undefined {
    const { sections } = this.host;
    if (typeof value !== "number") return typeof value === "string" ? value : undefined;
    if (form === FORM.line_strp) return sections.reader(".debug_line_str", value).string();
    if (isStringIndex(form)) {
      value = this.offsetAt(".debug_str_offsets", AT.str_offsets_base, value);
    } else if (form !== FORM.strp) return undefined;
    return sections.reader(".debug_str", value).string();
  }

  /** An entry of this unit's table in .debug_addr. */
  addressAt(index: number): number {
    const at = (this.root.number(AT.addr_base) ?? 0) + index * this.addressSize;
    return this.host.sections.reader(".debug_addr", at).address(this.addressSize);
  }

  /** An entry of a table of offsets, whose start the root's attribute `base` gives. */
  offsetAt(section: string, base: number, index: number): number {
    const at = (this.root.number(base) ?? 0) + index * this.offsetSize;
    return this.host.sections.reader(section, at).unsigned(this.offsetSize);
  }

  #readEntry(
    body: Reader,
    offset: number,
    abbreviation: Abbreviation | undefined,
    parent: Die | null,
  ): Die {
    if (!abbreviation) throw body.damaged("an entry has an unknown abbreviation");
    const { forms, constants } = abbreviation;
    const values = forms.map((form, i) =>
      form === FORM.implicit_const ? constants[i] : readForm(body, form, this)
    );
    return new Die(this, offset, abbreviation, values, parent);
  }

  /** The unit's abbreviations, or those up to one code. */
  #abbreviations(last?: number): Map<number, Abbreviation> {
    const reader = this.host.sections.reader(".debug_abbrev", this.#abbreviationsAt);
    const table = new Map<number, Abbreviation>();
    for (let code = reader.uleb(); code !== 0; code = code === last ? 0 : reader.uleb()) {
      const [tag, hasChildren] = [reader.uleb(), reader.u8() !== 0];
      const abbreviation: Abbreviation = { tag, hasChildren, names: [], forms: [], constants: [] };
      for (let name, form; (name = reader.uleb()) + (form = reader.uleb()) > 0;) {
        if (abbreviation.names.push(name) > 100) throw reader.damaged("too many attributes");
        abbreviation.forms.push(form);
        abbreviation.constants.push(form === FORM.implicit_const ? reader.exactLeb(true) : 0n);
      }
      table.set(code, abbreviation);
    }
    return table;
  }
}
