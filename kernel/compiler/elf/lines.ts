/** Writes .debug_line, version 4: the source line of every instruction. */

import type { Code } from "../x86/code.ts";
import { Section } from "./section.ts";

enum DW_LNS {
  extended,
  copy,
  advance_pc,
  advance_line,
  set_file,
  set_column,
  set_prologue_end = 10,
}

enum DW_LNE {
  end_sequence = 1,
  set_address,
}

/** How many operands each standard opcode has. */
const OPERAND_COUNTS = [0, 1, 1, 1, 1, 0, 0, 0, 1, 0, 0, 1];

/** Numbers files from 1, in order of first use. */
export class FileTable {
  readonly numbers: Map<string, number> = new Map();

  numberOf(file: string): number {
    if (!this.numbers.has(file)) this.numbers.set(file, this.numbers.size + 1);
    return this.numbers.get(file)!;
  }
}

function writeSequence(out: Section, code: Code, origin: number, files: FileTable): void {
  out.put(DW_LNS.extended, 9, DW_LNE.set_address);
  out.integer(8, origin + code.start);
  let [at, line, file] = [code.start, 1, 1];
  for (const { offset, place, endsPrologue } of code.rows) {
    if (files.numberOf(place.file) !== file) {
      out.put(DW_LNS.set_file);
      out.uleb(file = files.numberOf(place.file));
    }
    out.put(DW_LNS.advance_pc);
    out.uleb(offset - at);
    out.put(DW_LNS.advance_line);
    out.sleb(place.line - line);
    out.put(DW_LNS.set_column);
    out.uleb(place.column);
    if (endsPrologue) out.put(DW_LNS.set_prologue_end);
    out.put(DW_LNS.copy);
    [at, line] = [offset, place.line];
  }
  out.put(DW_LNS.advance_pc);
  out.uleb(code.end - at);
  out.put(DW_LNS.extended, 1, DW_LNE.end_sequence);
}

/** `origin` is the address of .text. Nothing may be added to `files` afterwards. */
export function writeLines(codes: Code[], origin: number, files: FileTable): Section {
  const program = new Section("");
  for (const code of codes) writeSequence(program, code, origin, files);
  const out = new Section(".debug_line");
  const folderOf = (file: string) => file.slice(0, file.lastIndexOf("/")) || "/";
  const folders = [...new Set([...files.numbers.keys()].map(folderOf))];
  out.withLength(4, () => {
    out.integer(2, 4);
    out.withLength(4, () => {
      // Instruction length, operations each, is_stmt; the line base and range are never used.
      out.put(1, 1, 1, 0, 1, OPERAND_COUNTS.length + 1, ...OPERAND_COUNTS);
      for (const folder of [...folders, ""]) out.text(folder);
      for (const file of files.numbers.keys()) {
        out.text(file.slice(file.lastIndexOf("/") + 1));
        out.uleb(folders.indexOf(folderOf(file)) + 1);
        out.put(0, 0); // No time, no size.
      }
      out.put(0);
    });
    out.append(program.bytes);
  });
  return out;
}
