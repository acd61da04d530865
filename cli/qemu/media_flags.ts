/** QEMU's flags for what boots: kernels, modules and drives. */

import { InputError } from "../../machine/errors.ts";
import type { DriveKind } from "../../machine/firmware/mod.ts";
import { statOf } from "../../protocol/host/files.ts";
import type { Setup } from "../../protocol/host/setup.ts";
import { type Flag, type Flags, integerIn } from "../flags.ts";
import type { Plan } from "./plan.ts";
import { allowOnly, isOn, parseProperties, splitList } from "./properties.ts";

const DRIVE_KEYS = [
  ...["file", "format", "if", "media", "index", "bus", "unit", "readonly", "read-only", "snapshot"],
  // These tune QEMU's own I/O.
  ...["id", "cache", "aio", "discard", "detect-zeroes", "werror", "rerror", "file.locking"],
];

function addDrive({ setup }: Plan, value: string): void {
  const properties = parseProperties(value, "file", DRIVE_KEYS);
  allowOnly(properties, DRIVE_KEYS);
  const { file, format = "raw", if: bus = "ide", media = "disk", index, unit } = Object.fromEntries(
    properties,
  );
  if (bus === "pflash") throw new InputError("Longmode has its own BIOS, and no flash or UEFI.");
  if (bus !== "ide" && bus !== "floppy") {
    throw new InputError(`Longmode lacks drives with if=${bus}. Use if=ide or if=floppy.`);
  }
  if (format !== "raw") {
    throw new InputError(
      `Longmode reads raw images, not ${format}: convert it with \`qemu-img convert -O raw IN OUT\`.`,
    );
  }
  if (media !== "disk" && media !== "cdrom") throw new InputError("media is disk or cdrom.");
  if (!file) throw new InputError("name the image, as in -drive format=raw,file=disk.img.");
  if (file.startsWith("fat:")) throw new InputError("Longmode lacks QEMU's virtual FAT drives.");
  const channel = properties.get("bus");
  const position = (channel ?? unit) &&
    2 * integerIn(channel ?? "0", 0, 1) + integerIn(unit ?? "0", 0, 1);
  setup.drives.push({
    file: { name: file },
    kind: bus === "floppy" ? "floppy" : media,
    index: index ? integerIn(index, 0, 3) : position === "" ? undefined : position,
    readOnly: isOn(properties, "readonly") || isOn(properties, "read-only"),
    snapshot: isOn(properties, "snapshot"),
  });
}

function drive(kind: DriveKind, index: number, help?: string): Flag<Plan> {
  return {
    value: "FILE",
    help,
    apply: ({ setup }, name) => void setup.drives.push({ file: { name }, kind, index }),
  };
}

/** Multiboot modules come as `FILE ARGS,FILE ARGS`, but a path may hold spaces and commas too. */
function modulesOf(value: string): Setup["initrd"] {
  return (statOf(value) ? [value] : splitList(value)).map((commandLine) => {
    const words = commandLine.split(" ");
    const paths = words.map((_, dropped) => words.slice(0, words.length - dropped).join(" "));
    return { file: { name: paths.find((path) => statOf(path)) ?? words[0] }, commandLine };
  });
}

function setBootOrder({ setup }: Plan, value: string): void {
  const properties = parseProperties(value, "order");
  allowOnly(properties, ["order", "once", "menu", "strict", "splash-time", "reboot-timeout"]);
  const order = properties.get("once") ?? properties.get("order");
  if (order === undefined) return;
  if (/[n-p]/.test(order)) throw new InputError("Longmode has no network card to boot from.");
  if (!/^[a-d]+$/.test(order)) throw new InputError("give a for floppy, c for disk, d for CD-ROM.");
  setup.bootOrder = order;
}

/** The flags that give the machine its media. */
export const MEDIA_FLAGS: Flags<Plan> = {
  "-kernel": {
    value: "FILE",
    help: "A Multiboot 1 or 2, PVH or Linux kernel",
    apply: ({ setup }, name) => setup.kernel = { name },
  },
  "-initrd": {
    value: "FILE[,FILE…]",
    help: "An initial RAM disk, or Multiboot modules",
    apply: ({ setup }, value) => setup.initrd = modulesOf(value),
  },
  "-append": {
    value: "TEXT",
    help: "The kernel's command line",
    apply: ({ setup }, text) => setup.append = text,
  },
  "-drive": {
    value: "file=FILE,…",
    help: "A raw image, with if=, media=, index=, readonly=, snapshot=",
    apply: addDrive,
  },
  "-hda": drive("disk", 0, "A hard disk; -hdb, -hdc and -hdd too"),
  "-hdb": drive("disk", 1),
  "-hdc": drive("disk", 2),
  "-hdd": drive("disk", 3),
  "-fda": drive("floppy", 0, "A floppy; -fdb too"),
  "-fdb": drive("floppy", 1),
  "-cdrom": drive("cdrom", 2, "An ISO image"),
  "-boot": { value: "ORDER", help: "a floppy, c disk, d CD-ROM", apply: setBootOrder },
  "-snapshot": {
    help: "Write nothing back to the images",
    apply: (plan) => plan.discardWrites = true,
  },
};
