/**
 * The DWARF of one file: finds units, scopes and lines, and parses only those that are asked for.
 */

import { demangle } from "../demangle/mod.ts";
import { covers, Intervals, lastAtOrBefore, type Range } from "../intervals.ts";
import type { Sections } from "../sections.ts";
import { AT, TAG } from "./constants.ts";
import type { Die } from "./die.ts";
import { type LineRow, LineTable } from "./lines.ts";
import { rangesOf } from "./lists.ts";
import { type Entries, Unit, type UnitHost } from "./unit.ts";

/** How many bytes of .debug_info are kept parsed. Parsed, they take some 20 times as much. */
const PARSED_BUDGET = 8 << 20;

interface ParsedUnit {
  entries: Entries;
  functions?: Intervals<Range & { die: Die }>;
}

/** A row with its file's path. */
export type Line = LineRow & { path: string };

/** What can be found by name, as offsets of entries. */
interface NameIndex {
  globals: Map<string, number>;
  /** The entry addresses of a function's inlined copies. */
  inlined: Map<string, number[]>;
}

export class DebugInfo implements UnitHost {
  #units?: Unit[];
  #byAddress?: Intervals<Range & { unit: Unit }>;
  #names?: NameIndex;
  readonly #tables = new Map<Unit, LineTable | undefined>();
  readonly #parsed = new Map<Unit, ParsedUnit>();
  #parsedBytes = 0;

  constructor(readonly sections: Sections) {}

  get units(): Unit[] {
    if (this.#units) return this.#units;
    const units: Unit[] = this.#units = [];
    const reader = this.sections.reader(".debug_info");
    while (!reader.done) {
      const start = reader.at;
      const unit = this.sections.attempt(() => new Unit(this, reader));
      if (unit) units.push(unit);
      // Without a sound length, the next unit cannot be found.
      else if (reader.at <= start + 12) break;
    }
    return units;
  }

  dieAt(offset: number): Die | undefined {
    const unit = this.units[lastAtOrBefore(this.units, offset)];
    return unit && this.#parse(unit).entries.get(offset);
  }

  lineTableOf(unit: Unit): LineTable | undefined {
    if (!this.#tables.has(unit)) {
      const offset = unit.root.number(AT.stmt_list);
      const read = () => offset === undefined ? undefined : new LineTable(unit, offset);
      this.#tables.set(unit, this.sections.attempt(read));
    }
    return this.#tables.get(unit);
  }

  lineTableAt(address: number): LineTable | undefined {
    const unit = this.#unitAt(address);
    return unit && this.lineTableOf(unit);
  }

  lineAt(address: number): Line | undefined {
    const table = this.lineTableAt(address);
    const row = table?.rows.at(address);
    const path = row && table!.files[row.file];
    return path ? { ...row, path } : undefined;
  }

  /** The function at an address, then the blocks and inlined calls within it, outermost first. */
  scopesAt(address: number): Die[] {
    const unit = this.#unitAt(address);
    const scopes: Die[] = [];
    const inner = (scope: Die): Die | undefined => {
      for (const child of scope.children) {
        if (child.tag !== TAG.lexical_block && child.tag !== TAG.inlined_subroutine) continue;
        if (this.#ranges(child).some((range) => covers(range, address))) return child;
      }
    };
    for (let die = unit && this.#functionsOf(unit).at(address)?.die; die; die = inner(die)) {
      scopes.push(die);
    }
    return scopes;
  }

  get names(): NameIndex {
    if (this.#names) return this.#names;
    const names: NameIndex = this.#names = { globals: new Map(), inlined: new Map() };
    for (const unit of this.units) {
      this.sections.attempt(() => {
        for (const die of this.#parse(unit).entries.values()) index(names, die);
      });
    }
    return names;
  }

  #ranges(die: Die): Range[] {
    return this.sections.attempt(() => rangesOf(die)) ?? [];
  }

  #unitAt(address: number): Unit | undefined {
    this.#byAddress ??= new Intervals(this.units.flatMap((unit) => {
      const stated = unit.root.has(AT.ranges) || unit.root.has(AT.high_pc);
      const ranges = stated ? this.#ranges(unit.root) : this.lineTableOf(unit)?.rows.items ?? [];
      return ranges.map(({ start, end }) => ({ start, end, unit }));
    }));
    return this.#byAddress.at(address)?.unit;
  }

  #functionsOf(unit: Unit): Intervals<Range & { die: Die }> {
    const parsed = this.#parse(unit);
    return parsed.functions ??= new Intervals(
      [...parsed.entries.values()].filter(({ tag }) => tag === TAG.subprogram)
        .flatMap((die) => this.#ranges(die).map((range) => ({ ...range, die }))),
    );
  }

  #parse(unit: Unit): ParsedUnit {
    let parsed = this.#parsed.get(unit);
    if (parsed) return parsed;
    for (const oldest of this.#parsed.keys()) {
      if (this.#parsedBytes <= PARSED_BUDGET) break;
      this.#parsed.delete(oldest);
      this.#parsedBytes -= oldest.end - oldest.start;
    }
    this.#parsed.set(unit, parsed = { entries: unit.readEntries() });
    this.#parsedBytes += unit.end - unit.start;
    return parsed;
  }
}

function index({ globals, inlined }: NameIndex, die: Die): void {
  if (die.tag === TAG.inlined_subroutine) {
    // GCC's entry may be an instruction that it has given to the caller.
    const ranges = rangesOf(die);
    const stated = die.address(AT.entry_pc) ?? -Infinity;
    const first = ranges.find(({ end }) => end > stated);
    const entry = first ? Math.max(stated, first.start) : ranges[0]?.start;
    const name = ranges.length > 0 && functionName(die);
    if (name && !inlined.get(name)?.push(entry)) inlined.set(name, [entry]);
  } else if (die.tag === TAG.variable && die.has(AT.location)) {
    const isGlobal = die.parent?.tag === TAG.namespace || !die.parent?.parent;
    const name = isGlobal && qualifiedName(die);
    if (name && !name.endsWith("{vtable}") && !globals.has(name)) globals.set(name, die.offset);
  }
}

const NAMING_PARENTS: number[] = [TAG.namespace, TAG.structure_type, TAG.class_type];

/** A name with the namespaces and classes around it. */
function qualifiedName(die: Die): string | undefined {
  const holder = die.holderOf(AT.name);
  let name = holder?.name;
  for (let up = holder?.parent; name && up && NAMING_PARENTS.includes(up.tag); up = up.parent) {
    if (up.name) name = `${up.name}::${name}`;
  }
  return name;
}

/** The name of a function or an inlined call. For Rust, only the linkage name tells the `impl`. */
export function functionName(die: Die): string | undefined {
  const linkage = die.holderOf(AT.linkage_name)?.string(AT.linkage_name);
  const demangled = linkage && demangle(linkage);
  // C++ names stay mangled, and their entries say the same.
  return demangled && !demangled.startsWith("_Z") ? demangled : qualifiedName(die) ?? linkage;
}
