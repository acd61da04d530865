/** QEMU's flags for the screen, serial ports and the debug console. */

import { InputError } from "../../machine/errors.ts";
import type { Flags } from "../flags.ts";
import type { Backend, Plan } from "./plan.ts";
import { isOn, parseProperties } from "./properties.ts";

const SERIAL_PORTS = 4;
/** Each of these asks for a window, and the page stands in for all of them. */
const WINDOWS = ["default", "gtk", "sdl", "cocoa", "curses", "spice-app", "dbus", "vnc"];

function parseBackend(text: string): Backend {
  const escape = text.startsWith("mon:");
  const [, kind, rest] = /^(?:mon:)?([^:]*):?(.*)$/s.exec(text)!;
  if (kind === "stdio" || kind === "/dev/stdout") return { kind: "stdio", escape };
  if (kind === "/dev/stderr") return { kind: "stderr" };
  // What QEMU shows in a tab of its window, the page shows in any case.
  if (["null", "none", "vc", "/dev/null"].includes(kind)) return { kind: "null" };
  if (kind === "file" && rest) return { kind, path: rest, append: false };
  if (kind === "chardev" && rest) return { kind, id: rest };
  throw new InputError(`Longmode lacks this kind of port. Use stdio, file:PATH or null.`);
}

/** Connects the next serial port. */
export function addSerial(plan: Plan, backend: Backend): void {
  if (plan.serial.push(backend) > SERIAL_PORTS) throw new InputError("a PC has four serial ports.");
}

function addChardev({ chardevs }: Plan, value: string): void {
  const properties = parseProperties(value, "backend");
  const { backend, id, path } = Object.fromEntries(properties);
  if (!id) throw new InputError("give it an id=.");
  if (properties.has("logfile")) throw new InputError('Longmode lacks the option "logfile".');
  if (backend !== "file") chardevs.set(id, parseBackend(backend ?? ""));
  else if (!path) throw new InputError("give it a path=.");
  else chardevs.set(id, { kind: "file", path, append: isOn(properties, "append") });
}

function setDisplay(plan: Plan, value: string): void {
  const [kind] = value.trim().split(/[,=]/);
  if (kind !== "none" && !WINDOWS.includes(kind)) throw new InputError("give none or default.");
  plan.headless = kind === "none";
}

/** The flags that route the machine's output. */
export const CONSOLE_FLAGS: Flags<Plan> = {
  "-display": { value: "none", help: "Don't serve the debugger", apply: setDisplay },
  "-curses": { apply: (plan) => setDisplay(plan, "curses") },
  "-sdl": { apply: (plan) => setDisplay(plan, "sdl") },
  "-nographic": {
    help: "The same, with COM1 and the BIOS's text on this terminal",
    apply(plan) {
      plan.headless = plan.setup.serialConsole = true;
    },
  },
  "-serial": {
    value: "stdio|file:PATH|null",
    help: "Where the next serial port leads",
    apply: (plan, value) => addSerial(plan, parseBackend(value)),
  },
  "-debugcon": {
    value: "stdio|file:PATH",
    help: "Where port 0xE9 leads",
    apply: (plan, value) => plan.debugcon = parseBackend(value),
  },
  "-chardev": { value: "KIND,id=ID,…", apply: addChardev },
  "-monitor": {
    value: "none",
    apply(_, value) {
      if (["none", "null", "vc", "/dev/null"].includes(value)) return;
      throw new InputError("Longmode lacks QEMU's monitor. The page and GDB's `monitor` stand in.");
    },
  },
};
