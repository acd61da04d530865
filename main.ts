/** The `longmode` command. It only picks a subcommand, and loads nothing that another one needs. */

import { runCommand } from "./cli/command.ts";

Deno.exit(
  await runCommand(Deno.args, {
    serve: {
      summary: "Start the debugger's daemon, with an image or the built-in kernel",
      load: () => import("./cli/serve.ts"),
    },
    run: {
      summary: "Run one image to its end, with QEMU's flags",
      load: () => import("./cli/run.ts"),
    },
    build: {
      summary: "Compile a TypeScript kernel to a bootable ELF",
      load: () => import("./cli/build.ts"),
    },
    test: {
      summary: "Run test kernels and report",
      load: () => import("./cli/test.ts"),
    },
    init: {
      summary: "Start a TypeScript kernel of your own",
      load: () => import("./cli/init.ts"),
    },
  }),
);
