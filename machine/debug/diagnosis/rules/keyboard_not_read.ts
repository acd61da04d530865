/** The keyboard controller holds one byte, and raises no interrupt until that has been read. */

import type { Work } from "../finding.ts";
import type { Draft, Inquiry } from "../inquiry.ts";
import type { Irq } from "../watch/irqs.ts";
import { blameHandler } from "./missing_eoi.ts";

export function* keyboardNotRead(inquiry: Inquiry, irq: Irq): Work<Draft> {
  return {
    kind: "keyboard-not-read",
    message: "the byte behind the last keyboard interrupt was never read, so no other can come",
    at: { count: inquiry.machine.clock.instructions, text: "gets no further key" },
    cause: yield* blameHandler(inquiry, irq, "reading port 0x60"),
    fix: "read port 0x60 in the handler of IRQ 1, even if the byte is not wanted",
  };
}
