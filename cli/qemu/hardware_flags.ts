/** QEMU's flags for hardware: those we follow, those that can't matter, and those we refuse. */

import { FEATURES } from "../../machine/cpu/system/cpuid.ts";
import { InputError } from "../../machine/errors.ts";
import { withFile } from "../../protocol/host/files.ts";
import { parseSize } from "../../protocol/quantities.ts";
import { type Flag, type Flags, integerIn, oneOf } from "../flags.ts";
import { addSerial } from "./console_flags.ts";
import type { Plan } from "./plan.ts";
import { allowOnly, isOn, parseProperties, splitList } from "./properties.ts";

const NO_NETWORK = "Longmode has no network devices.";
/** The models that have nothing beyond x86-64-v2, or that ask for whatever there is. */
const CPU_MODELS =
  /^(qemu|kvm)(32|64)|^(max|host|base|486|pentium\d?|core2?duo|n270|conroe|penryn|nehalem)\b/i;
const FEATURE_NAMES: Record<string, string> = { pni: "sse3", xd: "nx", invtsc: "invariant_tsc" };
/** These only tell QEMU how to treat the host's CPU. */
const CPU_SETTINGS = ["check", "enforce", "migratable", "host_phys_bits", "kvm"];

function addDevice(plan: Plan, value: string): void {
  const { driver = "", iobase, iosize, chardev } = Object.fromEntries(
    parseProperties(value, "driver"),
  );
  const { board } = plan.setup;
  const port = (usual: string) => integerIn(iobase ?? usual, 0, 0xffff);
  const backend = chardev ? { kind: "chardev" as const, id: chardev } : { kind: "null" as const };
  if (driver === "isa-debug-exit") {
    allowOnly(parseProperties(value, "driver"), ["driver", "iobase", "iosize", "id"]);
    board.debugExit = { iobase: port("0x501"), iosize: integerIn(iosize ?? "2", 1, 0x100) };
  } else if (driver === "isa-debugcon") {
    [board.debugconPort, plan.debugcon] = [port("0xe9"), backend];
  } else if (driver === "isa-serial" && !iobase) addSerial(plan, backend);
  else if (driver === "pc-testdev") board.testDevice = true;
  else if (/net|e1000|rtl8139|ne2k/.test(driver)) throw new InputError(NO_NETWORK);
  else if (driver !== "VGA") throw new InputError(`Longmode lacks the device ${driver}.`);
}

function checkCpu(_: Plan, value: string): void {
  const [model = "", ...features] = splitList(value);
  if (!CPU_MODELS.test(model)) {
    throw new InputError(`Longmode lacks the CPU ${model}. Its own is x86-64-v2: use -cpu max.`);
  }
  const known = [...CPU_SETTINGS, ...Object.values(FEATURES).flatMap(Object.keys)];
  for (const feature of features) {
    const name = feature.replace(/^[+-]|=.*$/g, "").replace(/[.-]/g, "_").toLowerCase();
    const isWanted = !/^-|=(off|no|false)$/.test(feature);
    const isThere = known.includes(FEATURE_NAMES[name] ?? name);
    if (isWanted && !isThere) throw new InputError(`Longmode's CPU lacks ${name}.`);
    if (!isWanted && isThere && !CPU_SETTINGS.includes(name)) {
      throw new InputError(`Longmode's CPU can't be without ${name}.`);
    }
  }
}

function checkMachine(_: Plan, value: string): void {
  const properties = parseProperties(value, "type");
  const type = properties.get("type") ?? "pc";
  if (!/^pc(-i440fx-.*)?$/.test(type)) {
    throw new InputError(`Longmode lacks the machine ${type}. Its own is QEMU's pc.`);
  }
  const lacking = ["usb", "smm", "vmport", "nvdimm"].find((key) => isOn(properties, key));
  if (lacking) throw new InputError(`Longmode lacks ${lacking}.`);
}

function checkOneCpu(_: Plan, value: string): void {
  if ([...parseProperties(value, "cpus").values()].some((n) => integerIn(n, 1, 1 << 16) > 1)) {
    throw new InputError("Longmode has one CPU. Use -smp 1.");
  }
}

function setClock({ setup }: Plan, value: string): void {
  const base = parseProperties(value, "base").get("base") ?? "utc";
  const now = new Date();
  const time = base === "utc"
    ? now.getTime()
    : base === "localtime"
    ? now.getTime() - now.getTimezoneOffset() * 60_000
    : Date.parse(base.includes("T") ? base.replace(/Z?$/, "Z") : base);
  if (Number.isNaN(time)) throw new InputError("base is utc, localtime or 2025-01-31T12:00:00.");
  setup.board.startTime = time;
}

function addFwCfg({ setup: { board } }: Plan, value: string): void {
  const { name, file, string } = Object.fromEntries(parseProperties(value, "name"));
  if (!name || !(file ?? string)) throw new InputError("give name= with file= or string=.");
  const bytes = file
    ? withFile("read", file, () => Deno.readFileSync(file))
    : new TextEncoder().encode(string);
  board.fwCfgFiles = [...board.fwCfgFiles ?? [], { name, bytes }];
}

function setGdb(plan: Plan, value: string): void {
  const [, host, port] = /^tcp:([^,]*):([^:,]+)(,.*)?$/.exec(value.trim()) ?? [];
  if (!port) throw new InputError("give tcp::PORT.");
  if (!["", "localhost", "127.0.0.1"].includes(host)) {
    throw new InputError("GDB's protocol has no password, so it is on loopback only: tcp::PORT.");
  }
  plan.gdbPort = integerIn(port, 0, 0xffff);
}

function setAction(plan: Plan, value: string): void {
  for (const [event, action] of parseProperties(value, "event")) {
    if (event === "reboot") plan.setup.reboot = oneOf(action, ["reset", "shutdown"]) === "reset";
    if (event === "shutdown") plan.linger = oneOf(action, ["poweroff", "pause"]) === "pause";
  }
}

function setGlobal({ setup }: Plan, value: string): void {
  const port = /^isa-debugcon\.iobase=(.*)$/.exec(value)?.[1];
  if (!port) throw new InputError("Longmode lacks this property.");
  setup.board.debugconPort = integerIn(port, 0, 0xffff);
}

/** A flag that is fine with some values, and refused with any other. */
function only(values: RegExp, refusal: string): Flag<Plan> {
  const apply = (_: Plan, value: string) => {
    if (!values.test(value.trim())) throw new InputError(refusal);
  };
  return { value: "VALUE", apply };
}

function withoutLog(name: string): Flag<Plan> {
  const remark = `${name} writes no log: findings and the debugger stand in.`;
  return { value: "ITEMS", apply: ({ remarks }) => remarks.push(remark) };
}

function each(names: string, flag: Flag<Plan>): Flags<Plan> {
  return Object.fromEntries(names.split(" ").map((name) => [name, flag]));
}

const NEVER = /(?!)/;

/** The flags that describe the PC. */
export const HARDWARE_FLAGS: Flags<Plan> = {
  "-m": {
    value: "SIZE",
    help: "RAM, such as 512, 512M or 1G; 128 MiB by default",
    apply({ setup }, value) {
      const properties = parseProperties(value, "size");
      allowOnly(properties, ["size"]);
      setup.memory = parseSize(properties.get("size") ?? "");
    },
  },
  "-device": {
    value: "isa-debug-exit,…",
    help: "Let the guest choose the exit status; iobase=, iosize=",
    apply: addDevice,
  },
  "-no-reboot": {
    help: "End at a reset or a triple fault",
    apply: ({ setup }) => setup.reboot = false,
  },
  "-no-shutdown": {
    help: "Keep a machine that has ended, for its debugger",
    apply: (plan) => plan.linger = true,
  },
  "-S": { help: "Wait at the first instruction", apply: (plan) => plan.paused = true },
  "-s": { help: "Listen for GDB on port 1234", apply: (plan) => setGdb(plan, "tcp::1234") },
  "-gdb": { value: "tcp::PORT", help: "Listen for GDB on this port", apply: setGdb },
  "-rtc": {
    value: "base=utc|DATE",
    help: "Set the clock; else it starts in 2025",
    apply: setClock,
  },
  "-fw_cfg": { value: "name=NAME,file=FILE", apply: addFwCfg },
  "-action": { value: "EVENT=ACTION", apply: setAction },
  "-global": { value: "PROPERTY=VALUE", apply: setGlobal },
  "-cpu": { value: "MODEL", apply: checkCpu },
  "-smp": { value: "1", apply: checkOneCpu },
  ...each("-machine -M", { value: "pc", apply: checkMachine }),
  "-d": withoutLog("-d"),
  "-trace": withoutLog("-trace"),
  ...each("-nic -net", only(/^none$/, NO_NETWORK)),
  "-netdev": only(NEVER, NO_NETWORK),
  "-vga": only(/^(std|none)$/, "Longmode has only the standard VGA: -vga std."),
  "-parallel": only(/^(none|null)$/, "Longmode has no parallel port."),
  "-vnc": only(/^none$/, "Longmode has no VNC. Its page shows the screen."),
  ...each("-audio -audiodev -soundhw", only(/^(driver=)?none\b/, "Longmode has no sound.")),
  ...each(
    "-bios -pflash",
    only(NEVER, "Longmode has its own BIOS, and no other firmware or UEFI."),
  ),
  ...each(
    "-qmp -usbdevice -virtfs -fsdev -blockdev -object -numa -loadvm -tpmdev -smbios -acpitable " +
      "-option-rom -spice -pidfile -readconfig -dtb -sd -watchdog -watchdog-action -add-fd " +
      "-chroot -runas -incoming -iscsi -mon -mtdblock -plugin -qmp-pretty -set -echr -rotate",
    only(NEVER, "Longmode lacks this feature of QEMU."),
  ),
  ...each("-usb -daemonize -portrait -preconfig", {
    apply: only(NEVER, "Longmode lacks this feature of QEMU.").apply,
  }),
  ...each("-no-acpi -no-hpet", {
    apply: only(NEVER, "Longmode always has ACPI tables and an HPET.").apply,
  }),
  // These tell QEMU how to do its work, and no guest could tell.
  ...each(
    "-accel -name -D -dfilter -L -k -icount -msg -sandbox -overcommit -seed -uuid -mem-path -compat",
    only(/^/, ""),
  ),
  ...each(
    "-enable-kvm -no-kvm -nodefaults -no-user-config -full-screen -no-quit -singlestep " +
      "-mem-prealloc -no-fd-bootchk -only-migratable -async-teardown -win2k-hack",
    { apply() {} },
  ),
};
