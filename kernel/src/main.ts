/** The built-in kernel. The boot code in boot/entry.ts runs this file once it is in long mode. */

import { println } from "./console/print.ts";
import { init } from "./init.ts";
import { runShell } from "./shell/shell.ts";

function main(): never {
  const kernel = init();
  println("\x1b[96mHello from a kernel written in TypeScript!\x1b[0m");
  println(
    "Type \x1b[97mhelp\x1b[0m to look around, or \x1b[97mcrash\x1b[0m for something to debug.",
  );
  runShell(kernel);
}

main();
