/** Emits the code between an IDT gate and a handler that is an ordinary function. */

import type { InterruptEntry } from "../ir/ir.ts";
import { beginCode, type Code, type UnwindRule } from "./code.ts";
import type { Encoder } from "./encode.ts";
import { CALLER_SAVED, immediate, memory, R, register } from "./operands.ts";

/** RIP, CS, RFLAGS, RSP and SS, which the CPU pushes after aligning RSP to 16 bytes. */
const FRAME_SIZE = 40;
const SAVED_RSP_BELOW_TOP = 16;

/** The handler gets the address of the CPU's frame, then the error code if there is one. */
export function emitInterruptEntry(entry: InterruptEntry, encoder: Encoder): Code {
  const { section } = encoder;
  const code = beginCode(entry, entry.handler.place, section.size);
  const unwind = (...rules: UnwindRule[]) =>
    code.unwinding.push(...rules.map((rule) => ({ offset: section.size, rule })));
  const errorCode = entry.hasErrorCode ? 8 : 0;
  const pushed = FRAME_SIZE + errorCode;
  // An odd number of words is on the stack by the time of the call, unless there is an error code.
  const padding = immediate(8 - errorCode);

  section.mark(entry);
  unwind(
    { cfa: R.SP, plus: pushed },
    { saved: "rip", belowCfa: FRAME_SIZE },
    { saved: R.SP, belowCfa: SAVED_RSP_BELOW_TOP },
  );
  encoder.emit("push", register(R.BP));
  unwind({ cfa: R.SP, plus: pushed + 8 }, { saved: R.BP, belowCfa: pushed + 8 });
  encoder.emit("mov", register(R.BP), register(R.SP));
  unwind({ cfa: R.BP, plus: pushed + 8 });
  CALLER_SAVED.forEach((number, index) => {
    encoder.emit("push", register(number));
    unwind({ saved: number, belowCfa: pushed + 16 + index * 8 });
  });
  if (!errorCode) encoder.emit("sub", register(R.SP), padding);
  encoder.emit("cld");
  encoder.emit("lea", register(R.DI), memory(R.BP, 8 + errorCode));
  if (errorCode) encoder.emit("mov", register(R.SI), memory(R.BP, 8));
  encoder.emit("call", immediate(entry.handler));
  if (!errorCode) encoder.emit("add", register(R.SP), padding);
  for (const number of [...CALLER_SAVED.toReversed(), R.BP]) encoder.emit("pop", register(number));
  unwind({ cfa: R.SP, plus: pushed });
  if (errorCode) {
    encoder.emit("add", register(R.SP), immediate(errorCode));
    unwind({ cfa: R.SP, plus: FRAME_SIZE });
  }
  encoder.emit("iretq");
  return { ...code, end: section.size, interrupts: true };
}
