/** The definitions, indexed by opcode. */

import type { Definition } from "../instructions/definition.ts";
import { commonDefinitions, rareDefinitions } from "../instructions/mod.ts";
import type { Operand } from "./instruction.ts";

export const ANY = -1;
/** The mandatory prefix of a row that takes none of 66, F2 and F3. */
export const NO_PREFIX = 0;

/** A definition with its encoding taken apart. */
export interface Row {
  readonly id: number;
  readonly definition: Definition;
  readonly operands: readonly Operand[];
  readonly prefix: number;
  readonly hasModrm: boolean;
  /** What the fields of ModRM must be. */
  readonly reg: number;
  readonly rm: number;
  readonly mod: "memory" | "register" | "either" | "ignored";
}

/** By `map << 8 | opcode`, where the maps are none, 0F, 0F 38 and 0F 3A. */
const definitions: Definition[][] = [];
const rows: (Row[] | undefined)[] = [];
const families = [commonDefinitions, rareDefinitions];
let count = 0;

const ENCODING = /^(?:(np|66|f2|f3) )?(0f 38 |0f 3a |0f )?(..)(\+r)?(?: \/(\d)| (..)(\+r)?)?$/;
const MAPS: Record<string, number> = { "0f ": 1, "0f 38 ": 2, "0f 3a ": 3 };

/** Adds the next family of definitions, if there is one. Few guests need them all. */
export function loadMoreRows(): boolean {
  const family = families.shift();
  for (const definition of family?.() ?? []) {
    const [, , map, opcode, plusRegister] = ENCODING.exec(definition.encoding)!;
    const first = (MAPS[map] ?? 0) << 8 | parseInt(opcode, 16);
    for (let key = first; key < first + (plusRegister ? 8 : 1); key++) {
      (definitions[key] ??= []).push(definition);
      rows[key] = undefined;
    }
  }
  return family !== undefined;
}

/** The rows of an opcode, those with a mandatory prefix first. */
export function rowsOf(key: number): readonly Row[] {
  return rows[key] ??= (definitions[key] ?? []).map(rowOf)
    .sort((a, b) => +(a.prefix === ANY) - +(b.prefix === ANY));
}

const parsed = new Map<Definition, Row>();

/** The row of a definition, which need not be in the table. */
export function rowOf(definition: Definition): Row {
  let row = parsed.get(definition);
  if (!row) parsed.set(definition, row = parse(definition));
  return row;
}

function parse(definition: Definition): Row {
  const [, prefix, , , , digit, modrm, anyRm] = ENCODING.exec(definition.encoding) ?? [];
  const operands = definition.operands.split(",").filter((text) => text)
    .map((text) => ({ place: text[0], size: text.slice(1) }));
  const has = (places: string) => operands.some(({ place }) => places.includes(place));
  const fixed = modrm === undefined ? ANY : parseInt(modrm, 16);
  return {
    id: count++,
    definition,
    operands,
    prefix: prefix === undefined ? ANY : prefix === "np" ? NO_PREFIX : parseInt(prefix, 16),
    hasModrm: digit !== undefined || fixed !== ANY || has("EMRGSCDVWUPQN"),
    reg: digit !== undefined ? Number(digit) : fixed === ANY ? ANY : (fixed >> 3) & 7,
    rm: fixed === ANY || anyRm ? ANY : fixed & 7,
    mod: has("CD")
      ? "ignored"
      : has("M")
      ? "memory"
      : fixed !== ANY || has("RUN")
      ? "register"
      : "either",
  };
}
