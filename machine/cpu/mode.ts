/** All that decoded code depends on besides its bytes. Blocks and regions are kept by mode. */

import { EMPTY_TABLE, SUPERVISOR_TABLE, USER_TABLE } from "../memory/inline_tlb.ts";
import type { Cpu } from "./cpu.ts";
import type { Bits } from "./decode/decoder.ts";
import { CS, DS, EFER_LMA, ES, FS, SS } from "./registers.ts";
import { BIG, isFlat, LONG } from "./system/descriptor.ts";

export interface Mode {
  readonly id: number;
  readonly bits: Bits;
  /** How many bytes of RSP address the stack. */
  readonly stackSize: 2 | 4 | 8;
  /** ES, SS and DS all span the whole address space and are writable. */
  readonly flat: boolean;
  readonly user: boolean;
  /** The inline TLB that data accesses check. */
  readonly table: number;
  /** Of CS, outside 64-bit mode. */
  readonly codeBase: number;
  readonly codeLimit: number;
}

/** Whether an access through a segment needs neither its base nor its limits. */
export function isTransparent({ bits, flat }: Mode, segment: number): boolean {
  return bits === 64 ? segment < FS : flat && segment < FS && segment !== CS;
}

/** Gives each mode that a CPU has been in a number. */
export class Modes {
  /** The key of a 64-bit mode is a small number, so that entering a handler costs little. */
  readonly #known = new Map<number | string, Mode>();
  #count = 0;

  of(cpu: Cpu): Mode {
    const { segments } = cpu;
    const code = segments[CS];
    const user = cpu.cpl === 3;
    const table = cpu.checksAlignment ? EMPTY_TABLE : user ? USER_TABLE : SUPERVISOR_TABLE;
    if (cpu.efer & EFER_LMA && code.attributes & LONG) {
      return this.#known.get(table) ?? this.#add(table, {
        ...{ bits: 64, stackSize: 8, flat: true, user, table, codeBase: 0, codeLimit: 0 },
      });
    }
    const mode = {
      bits: code.attributes & BIG ? 32 : 16,
      stackSize: segments[SS].attributes & BIG ? 4 : 2,
      flat: isFlat(segments[ES]) && isFlat(segments[SS]) && isFlat(segments[DS]),
      user,
      table,
      codeBase: code.base >>> 0,
      codeLimit: code.limit,
    } as const;
    const key = Object.values(mode).join();
    return this.#known.get(key) ?? this.#add(key, mode);
  }

  #add(key: number | string, fields: Omit<Mode, "id">): Mode {
    // A guest can make modes without end. Forgetting them only costs their decoded code.
    if (this.#known.size >= 0x10000) this.#known.clear();
    const mode = { id: ++this.#count, ...fields };
    this.#known.set(key, mode);
    return mode;
  }
}
