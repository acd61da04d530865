/**
 * `longmode run`: one image, to its end, in QEMU's place. How soon it starts is a headline figure,
 * so the machine is on the main thread, and what a plain headless run doesn't need is loaded late.
 */

import { InputError } from "../machine/errors.ts";
import { boot, CHANNELS } from "../protocol/host/boot.ts";
import { withFile } from "../protocol/host/files.ts";
import { Host } from "../protocol/host/host.ts";
import { mainFile } from "../protocol/host/setup.ts";
import { Consoles } from "./consoles.ts";
import { parseFlags, seconds, type Syntax } from "./flags.ts";
import {
  compiled,
  completePlan,
  MACHINE_SECTIONS,
  type ServingOptions,
  takeImage,
} from "./machine_flags.ts";
import { emptyPlan, type Plan } from "./qemu/plan.ts";
import { feedInput, invite } from "./run/attendants.ts";
import { HUNG, type Outcome, outcomeOf, reportOf, TIMED_OUT } from "./run/outcome.ts";
import { writeBack } from "./run/write_back.ts";
import { complain, interruption, timerMs } from "./terminal.ts";

interface Options extends Plan, ServingOptions {
  timeout?: number;
  screen?: boolean;
  screenshot?: string;
  report?: string;
}

const SYNTAX: Syntax<Options> = {
  usage: "run [IMAGE] [FLAGS]",
  summary: "Runs a kernel, disk image, ISO, snapshot or TypeScript kernel to its end.\n" +
    "Without -display none or -nographic it also serves the debugger.",
  operand: takeImage,
  sections: {
    "The end of the run": {
      "--timeout": {
        value: "SECONDS",
        help: "Give up after this much wall time",
        apply: (options, value) => options.timeout = seconds(value),
      },
      "--screen": { help: "Print the text screen", apply: (options) => options.screen = true },
      "--screenshot": {
        value: "FILE",
        help: "Write the screen as a PNG",
        apply: (options, path) => options.screenshot = path,
      },
      "--report": {
        value: "FILE",
        help: "Write the outcome and the findings as JSON",
        apply: (options, path) => options.report = path,
      },
    },
    ...MACHINE_SECTIONS,
  },
  notes: "Exit status: odd from isa-debug-exit, 0 power-off, 2 bad flags or image,\n" +
    "4 triple fault, 6 the guest can never go on, 124 timeout.",
};

/** With nobody but signals and standard input to serve, the event loop can wait this long. */
const UNATTENDED_TURN_MS = 20;

/** Routes output and prints findings. Resolves the function it returns once all are printed. */
function connectOutput(host: Host, consoles: Consoles): () => Promise<void> {
  let printed = Promise.resolve();
  const connect = () => {
    const { hooks, machine } = host.debug;
    hooks.output.push((channel, byte) => consoles.put(CHANNELS.indexOf(channel), byte));
    hooks.finding.push((finding) => {
      if (machine.firmware.truncation() && finding.severity !== "warning") return;
      consoles.flush();
      printed = printed.then(async () => {
        const { formatFinding }: typeof import("../machine/debug/diagnosis/prose.ts") =
          await import(import.meta.resolve("../machine/debug/diagnosis/prose.ts"));
        console.error("%s", formatFinding(finding).trimEnd());
      });
    });
  };
  connect();
  host.hooks.replaced.push(connect);
  host.hooks.slice.push(() => consoles.flush());
  host.hooks.stopped.push(() => consoles.flush());
  return () => printed;
}

/** Runs the machine until the guest, the clock or the user ends the run. */
async function attend(host: Host, consoles: Consoles, options: Options): Promise<Outcome> {
  const { setup, timeout, headless, gdbPort } = options;
  const isAttended = !headless || gdbPort !== undefined;
  const end = Promise.withResolvers<Outcome>();
  const quit = () => end.resolve({ outcome: "interrupted", status: 0 });
  interruption().then((status) => end.resolve({ outcome: "interrupted", status }));
  if (timeout) setTimeout(() => end.resolve(TIMED_OUT), timerMs(timeout));
  const attendants = await invite(host, options, quit);
  feedInput(host, consoles, options, quit);
  host.turnMs = isAttended ? 0 : UNATTENDED_TURN_MS;
  host.hooks.stopped.push(async (stop) => {
    const outcome = stop.reason === "hang" && !isAttended ? HUNG : outcomeOf(stop, setup.reboot);
    if (!outcome || (options.linger && isAttended)) return;
    // GDB may want to look at a crash, or go back from it.
    await attendants.gdbGone();
    if (host.stop?.instructions === stop.instructions) end.resolve(outcome);
  });
  if (!options.paused) host.continue().catch(end.reject);
  const outcome = await end.promise;
  await host.pause();
  await attendants.close();
  if (outcome === TIMED_OUT) await host.consult(host.debug.conclude());
  return outcome;
}

async function leaveResults(host: Host, consoles: Consoles, options: Options, outcome: Outcome) {
  const { debug, debug: { machine } } = host;
  const { report, screenshot } = options;
  if (options.screen) {
    const { readText }: typeof import("../machine/devices/vga/screen.ts") = await import(
      import.meta.resolve("../machine/devices/vga/screen.ts")
    );
    const text = readText(machine.board.vga);
    if (text) consoles.print(text.lines.slice(0, text.lines.findLastIndex((line) => line) + 1));
    else complain("the screen is in a graphics mode. --screenshot FILE saves it.");
  }
  if (report) {
    const text = await reportOf(debug, outcome);
    withFile("write", report, () => Deno.writeTextFileSync(report, text));
  }
  if (screenshot) {
    const { captureScreen }: typeof import("../protocol/host/screen.ts") = await import(
      import.meta.resolve("../protocol/host/screen.ts")
    );
    const { png } = await captureScreen(machine);
    withFile("write", screenshot, () => Deno.writeFileSync(screenshot, png));
  }
}

/** Runs the command, and gives its exit status. */
export async function main(args: string[]): Promise<number> {
  const options: Options = emptyPlan();
  if (!parseFlags(SYNTAX, args, options)) return 0;
  completePlan(options);
  const isAttended = !options.headless || options.gdbPort !== undefined;
  if (!mainFile(options.setup)) throw new InputError("give an image, as in `longmode run os.img`.");
  if (options.paused && !isAttended) {
    throw new InputError("-S waits for a debugger: add -s, or leave out -display none.");
  }
  options.setup = (await compiled(options.setup)).setup;
  const policy = {
    stopOnTripleFault: isAttended,
    stopOnHang: !isAttended,
    unattended: !isAttended,
  };
  const host = new Host(await boot(options.setup, policy));
  // A path that can't be written should fail now, and not after a long run.
  for (const path of [options.report, options.screenshot]) {
    if (path) {
      withFile("write", path, () => Deno.openSync(path, { write: true, create: true }).close());
    }
  }
  const consoles = new Consoles(options);
  const findingsPrinted = connectOutput(host, consoles);
  options.remarks.forEach(complain);

  // The page may load another image, whose writes don't belong in these files.
  const { machine } = host.debug;
  const outcome = await attend(host, consoles, options);
  if (!options.discardWrites) writeBack(machine, options.setup);
  await findingsPrinted();
  await leaveResults(host, consoles, options, outcome);
  const truncation = machine.firmware.truncation();
  if (truncation && ["hang", "triple-fault", "timeout"].includes(outcome.outcome)) {
    throw new InputError(truncation);
  }
  if (outcome === TIMED_OUT) complain(`timed out after ${options.timeout} s.`);
  return outcome.status;
}
