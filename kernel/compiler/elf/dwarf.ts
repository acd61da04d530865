/** Describes functions, inlined calls, blocks, variables and types to a debugger. */

import type { DebugType, Described, Place, Scope, Variable } from "../ir/debug.ts";
import { Data, Func } from "../ir/ir.ts";
import type { Code, Residence } from "../x86/code.ts";
import { R } from "../x86/operands.ts";
import { dwarfRegister } from "./call_frames.ts";
import { type Entry, writeEntries } from "./entries.ts";
import { FileTable, writeLines } from "./lines.ts";
import type { Image } from "./link.ts";
import { Section } from "./section.ts";

enum DW_OP {
  addr = 0x03,
  deref = 0x06,
  const8u = 0x0e,
  reg0 = 0x50,
  breg0 = 0x70,
  call_frame_cfa = 0x9c,
  stack_value = 0x9f,
}

const DW_ATE = { boolean: 0x02, signed: 0x05, unsigned: 0x07, utf: 0x10 };
/** GDB has no TypeScript mode, and shows our values well in that of C. */
const DW_LANG_C99 = 0x0c;
const DW_INL_INLINED = 1;

class Describer {
  readonly #files = new FileTable();
  readonly #ranges = new Section(".debug_ranges");
  readonly #locations = new Section(".debug_loc");
  readonly #topLevel: Entry[] = [];
  readonly #shared = new Map<DebugType | Described, Entry>();

  constructor(readonly image: Image) {}

  run(entryFile: string): Section[] {
    const [text] = this.image.sections;
    const codes = this.image.codes.filter(({ start, end }) => end > start);
    this.#files.numberOf(entryFile);
    for (const code of codes) if (code.label instanceof Func) this.#function(code, text.address);
    for (const [label, address] of this.image.addresses) {
      if (label instanceof Data && label.variable) this.#global(label, address);
    }
    const entries = writeEntries({
      tag: "compile_unit",
      attributes: {
        producer: "Longmode",
        language: DW_LANG_C99,
        name: entryFile,
        comp_dir: entryFile.slice(0, entryFile.lastIndexOf("/")),
        low_pc: text.address,
        high_pc: text.size,
        stmt_list: 0,
      },
      children: this.#topLevel,
    });
    return [
      ...entries,
      writeLines(codes, text.address, this.#files),
      this.#ranges,
      this.#locations,
    ];
  }

  #declared(name: string, { file, line }: Place): Entry["attributes"] {
    return { name, decl_file: this.#files.numberOf(file), decl_line: line };
  }

  /** The one top-level entry of `key`. It exists before it is filled, as types may be cyclic. */
  #once(key: DebugType | Described, describe: () => Entry): Entry {
    if (!this.#shared.has(key)) {
      const entry: Entry = { tag: "base_type", attributes: {} };
      this.#shared.set(key, entry);
      this.#topLevel.push(entry);
      Object.assign(entry, describe());
    }
    return this.#shared.get(key)!;
  }

  #type(type: DebugType): Entry {
    return this.#once(type, (): Entry => {
      if (type.form === "pointer") {
        return { tag: "pointer_type", attributes: { byte_size: 8, type: this.#type(type.to) } };
      }
      if (type.form === "integer") {
        const { name, width, encoding } = type;
        return {
          tag: "base_type",
          attributes: { name, byte_size: width, encoding: DW_ATE[encoding] },
        };
      }
      return {
        tag: "structure_type",
        attributes: { name: type.name, byte_size: type.size },
        children: type.fields.map(({ name, offset, type }) => ({
          tag: "member",
          attributes: { name, type: this.#type(type), data_member_location: offset },
        })),
      };
    });
  }

  #global({ name, variable }: Data, address: number): void {
    const location = new Section("");
    location.put(DW_OP.addr);
    location.integer(8, address);
    const described = {
      ...this.#declared(name, variable!.place),
      type: this.#type(variable!.type),
    };
    this.#topLevel.push({
      tag: "variable",
      attributes: { ...described, location: location.bytes },
    });
  }

  #function(code: Code, origin: number): void {
    const spans = new Map<Scope, [number, number][]>();
    code.rows.forEach(({ offset, place }, index) => {
      const end = code.rows[index + 1]?.offset ?? code.end;
      for (let scope = place.scope; scope.parent; scope = scope.parent) {
        const list = spans.get(scope) ?? spans.set(scope, []).get(scope)!;
        if (list.at(-1)?.[1] === offset) list.at(-1)![1] = end;
        else list.push([offset, end]);
      }
    });
    const root: Entry = {
      tag: "subprogram",
      attributes: {
        ...this.#declared(code.label.name, code.place),
        low_pc: origin + code.start,
        high_pc: code.end - code.start,
        frame_base: Uint8Array.of(DW_OP.call_frame_cfa),
      },
      children: [],
    };
    const entries = new Map<Scope, Entry>();
    const entryOf = (scope: Scope): Entry => {
      if (!scope.parent) return root;
      if (!entries.has(scope)) {
        entries.set(scope, this.#scope(scope, spans.get(scope)!));
        entryOf(scope.parent).children!.push(entries.get(scope)!);
      }
      return entries.get(scope)!;
    };
    for (const [variable, residences] of code.variables) {
      const { scope } = variable.place;
      if (scope.parent && !spans.has(scope)) continue;
      entryOf(scope).children!.push(this.#variable(variable, residences));
    }
    for (const scope of spans.keys()) if (scope.inlined) entryOf(scope);
    this.#topLevel.push(root);
  }

  /** Ranges and location lists count from the start of the unit, which is that of .text. */
  #scope({ inlined }: Scope, spans: [number, number][]): Entry {
    const ranges = this.#ranges.size;
    for (const offset of [...spans.flat(), 0, 0]) this.#ranges.integer(8, offset);
    if (!inlined) return { tag: "lexical_block", attributes: { ranges }, children: [] };
    const { callee, call } = inlined;
    const abstract_origin = this.#once(callee, () => ({
      tag: "subprogram",
      attributes: { ...this.#declared(callee.name, callee.place), inline: DW_INL_INLINED },
    }));
    const at = { call_file: this.#files.numberOf(call.file), call_line: call.line };
    return {
      tag: "inlined_subroutine",
      attributes: { abstract_origin, ranges, ...at },
      children: [],
    };
  }

  #variable({ name, place, type, parameter, inCell }: Variable, residences: Residence[]): Entry {
    const out = this.#locations;
    const list = residences.length > 0 ? { location_list: out.size } : {};
    for (const residence of residences) {
      out.integer(8, residence.from);
      out.integer(8, residence.to);
      out.withLength(2, () => this.#expression(residence, inCell));
    }
    if (residences.length > 0) out.size += 16;
    return {
      tag: parameter ? "formal_parameter" : "variable",
      attributes: { ...this.#declared(name, place), type: this.#type(type), ...list },
    };
  }

  /** A variable in a cell lies at the address that any other would have as its value. */
  #expression({ where, frameOffset }: Residence, inCell: boolean): void {
    const out = this.#locations;
    const relative = (base: R, offset: number) => {
      out.put(DW_OP.breg0 + dwarfRegister(base));
      out.sleb(offset);
    };
    if (typeof where === "number") {
      if (where < 0) relative(R.BP, where);
      else if (inCell) relative(where, 0);
      else out.put(DW_OP.reg0 + dwarfRegister(where));
      if (where < 0 && inCell) out.put(DW_OP.deref);
      return;
    }
    if (frameOffset !== undefined) relative(R.BP, frameOffset);
    else {
      out.put(DW_OP.const8u);
      out.integer(8, where.label ? this.image.addresses.get(where.label) ?? 0 : where.constant);
    }
    if (!inCell) out.put(DW_OP.stack_value);
  }
}

/** The DWARF sections of a linked program. */
export function writeDwarf(image: Image, entryFile: string): Section[] {
  return new Describer(image).run(entryFile);
}
