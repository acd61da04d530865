/** The flags of `run` and `serve`, as people and their build scripts write them. */

import assert from "node:assert/strict";
import { InputError } from "../machine/errors.ts";
import { parseFlags } from "./flags.ts";
import { completePlan, MACHINE_SECTIONS, takeImage } from "./machine_flags.ts";
import { emptyPlan } from "./qemu/plan.ts";

function parse(...args: string[]) {
  const plan = emptyPlan();
  const syntax = { usage: "run", summary: "", sections: MACHINE_SECTIONS, operand: takeImage };
  parseFlags(syntax, args, plan);
  completePlan(plan);
  return plan;
}

Deno.test("sizes are read as QEMU reads them", () => {
  for (const size of ["512", "512M", "512m", " 512 MiB ", "0.5G", "524288K", "size=512MB"]) {
    assert.equal(parse("-m", size).setup.memory, 512 * 2 ** 20, size);
  }
  assert.equal(parse("--m=1G").setup.memory, 2 ** 30);
});

Deno.test("a path keeps its spaces, accents and commas, doubled or not", () => {
  const paths = {
    "format=raw,file=/a b/é,c.img": "/a b/é,c.img",
    "file=a,,b,,format=c.img,format=raw": "a,b,format=c.img",
    "file=a, b/x=1.img,if=ide,readonly": "a, b/x=1.img",
  };
  for (const [value, name] of Object.entries(paths)) {
    assert.equal(parse("-drive", value).setup.drives[0].file.name, name);
  }
});

Deno.test("drives get their kind and position", () => {
  const { drives } = parse(
    ...["-cdrom", "a", "-fda", "b", "-drive", "file=c,media=cdrom,bus=1,unit=1,readonly=on"],
  ).setup;
  assert.deepEqual(drives.map(({ kind, index, readOnly }) => [kind, index, readOnly]), [
    ["cdrom", 2, undefined],
    ["floppy", 0, undefined],
    ["cdrom", 3, true],
  ]);
});

Deno.test("isa-debug-exit has QEMU's defaults, and ports in any spelling", () => {
  const exit = (rest: string) => parse("-device", `isa-debug-exit${rest}`).setup.board.debugExit;
  assert.deepEqual(exit(""), { iobase: 0x501, iosize: 2 });
  assert.deepEqual(exit(",iobase=0XF4, iosize= 0x0_4"), { iobase: 0xf4, iosize: 4 });
});

Deno.test("-nographic puts COM1 on the terminal, unless -serial says otherwise", () => {
  assert.deepEqual(parse("-nographic").serial, [{ kind: "stdio", escape: true }]);
  assert.deepEqual(parse("-nographic", "-serial", "null").serial, [{ kind: "null" }]);
  assert.equal(parse("-serial", "null", "--serial", "stdio").setup.board.serialPorts, 2);
});

Deno.test("flags that can't matter change nothing", () => {
  const harmless = "-enable-kvm -accel tcg -cpu qemu64,+x2apic,-avx -M pc,accel=kvm:tcg -smp 1 " +
    "-curses -mem-path /tmp -nic none -net none -vga std -monitor none -name os -nodefaults -parallel none -boot menu=off";
  assert.deepEqual(parse(...harmless.split(" ")), emptyPlan());
});

Deno.test("what we lack is refused by name, and a mistyped flag gets a suggestion", () => {
  const refusals = {
    "-no-hpet": /-no-hpet.*always has/,
    "-smp 4": /one CPU/,
    "-smp cores=2": /one CPU/,
    "-bios OVMF.fd": /UEFI/,
    "-drive if=pflash,file=x": /UEFI/,
    "-drive file=x,format=qcow2": /qcow2.*qemu-img convert/,
    "-drive file=x,if=virtio": /if=virtio/,
    "-device e1000": /no network/,
    "-device usb-tablet": /lacks the device usb-tablet/,
    "-nic user": /no network/,
    "-cpu max,+avx2": /lacks avx2/,
    "-M q35": /q35/,
    "-gdb tcp:0.0.0.0:1234": /loopback/,
    "-serial pty": /stdio, file:PATH or null/,
    "-m lots": /not a size/,
    "-m": /needs a value/,
    "-kernal x": /Did you mean -kernel\?/,
    "--noreboot": /Did you mean -no-reboot\?/,
    "--engine fast": /interpreter or jit/,
    "a.img b.img": /one image/,
  };
  for (const [line, message] of Object.entries(refusals)) {
    assert.throws(() => parse(...line.split(" ")), { name: InputError.name, message }, line);
  }
});
