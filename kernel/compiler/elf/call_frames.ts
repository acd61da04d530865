/** Writes .eh_frame: for every instruction, how to find the registers of the caller. */

import { Label } from "../ir/ir.ts";
import type { Code, UnwindRule } from "../x86/code.ts";
import { R } from "../x86/operands.ts";
import type { Section } from "./section.ts";

enum DW_CFA {
  nop = 0x00,
  advance_loc4 = 0x04,
  undefined = 0x07,
  def_cfa = 0x0c,
  advance_loc = 0x40,
  offset = 0x80,
}

const DW_EH_PE_PCREL_SDATA4 = 0x1b;
const RETURN_ADDRESS = 16;
const DATA_ALIGNMENT = -8;

/** DWARF numbers the first eight registers in another order than the instruction set does. */
export function dwarfRegister(number: R): number {
  return number < R.R8 ? [R.AX, R.DX, R.CX, R.BX, R.SI, R.DI, R.BP, R.SP].indexOf(number) : number;
}

function writeRule(out: Section, rule: UnwindRule): void {
  if (rule === "outermost") return out.put(DW_CFA.undefined, RETURN_ADDRESS);
  if ("cfa" in rule) {
    out.put(DW_CFA.def_cfa, dwarfRegister(rule.cfa));
    return out.uleb(rule.plus);
  }
  out.put(DW_CFA.offset | (rule.saved === "rip" ? RETURN_ADDRESS : dwarfRegister(rule.saved)));
  out.uleb(rule.belowCfa / -DATA_ALIGNMENT);
}

function writeEntry(out: Section, fill: () => void): number {
  const start = out.size;
  out.withLength(4, () => {
    fill();
    while (out.size % 8 !== 0) out.put(DW_CFA.nop);
  });
  return start;
}

function writeCommonEntry(out: Section, augmentation: string): number {
  return writeEntry(out, () => {
    out.integer(4, 0);
    out.put(1); // The version.
    out.text(augmentation);
    out.uleb(1); // Code alignment.
    out.sleb(DATA_ALIGNMENT);
    out.put(RETURN_ADDRESS, 1, DW_EH_PE_PCREL_SDATA4);
    writeRule(out, { cfa: R.SP, plus: 8 });
    writeRule(out, { saved: "rip", belowCfa: 8 });
  });
}

/** Describes each of `codes`, which lie in `text`. */
export function writeCallFrames(out: Section, text: Section, codes: Code[]): void {
  const origin = new Label("");
  text.labels.set(origin, 0);
  const ordinary = writeCommonEntry(out, "zR");
  const signal = writeCommonEntry(out, "zRS");
  for (const { start, end, unwinding, interrupts } of codes) {
    writeEntry(out, () => {
      out.integer(4, out.size - (interrupts ? signal : ordinary));
      out.reference(4, origin, start, true);
      out.integer(4, end - start);
      out.put(0); // No augmentation data.
      let at = start;
      for (const { offset, rule } of unwinding) {
        if (offset >= end) break;
        if (offset - at >= DW_CFA.advance_loc) {
          out.put(DW_CFA.advance_loc4);
          out.integer(4, offset - at);
        } else if (offset > at) out.put(DW_CFA.advance_loc | offset - at);
        at = offset;
        writeRule(out, rule);
      }
    });
  }
  out.integer(4, 0);
}
