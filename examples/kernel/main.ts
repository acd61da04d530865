/** A whole kernel. Boot it with `deno task serve examples/kernel/main.ts`. */

import { arrayAt, asm, interruptEntry } from "../../kernel/runtime/mod.ts";
import { loadIdt, setHandler, Vector } from "../../kernel/src/cpu/idt.ts";

const screen = arrayAt(Uint16Array, 0xb8000n, 80 * 25);

function show(row: number, text: string): void {
  for (let column = 0; column < text.length; column++) {
    screen[row * 80 + column] = 0x0a00 | text.charCodeAt(column); // Light green on black.
  }
  console.log(text); // This goes to the serial port.
}

screen.fill(0);
show(0, "Hello from long mode!");
setHandler(Vector.Breakpoint, interruptEntry((frame) => show(1, `INT3 in segment ${frame.cs}`)));
loadIdt();
asm("int3");
show(2, "Back from the handler.");
