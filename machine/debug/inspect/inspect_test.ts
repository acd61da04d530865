/** Inspection and edits, on tables that are laid out by hand as the manuals describe them. */

import assert from "node:assert/strict";
import { CODE, DATA, hexBytes, PML4, PT, Rig } from "../../../tests/support/rig.ts";
import { testWith } from "../../../tests/support/needs.ts";
import * as debugging from "../mod.ts";
import { Symbols } from "../symbols/mod.ts";

const symbols = new Symbols([]);

Deno.test("a walk shows each level, and the map joins pages that follow each other", () => {
  const rig = new Rig("90");
  rig.mapPage(0x5000, 0x8000_0000_0000_9001n);
  rig.mapPage(0x6000, 0);
  const walk = debugging.walk(rig, 0x5123n);
  assert.deepEqual([walk.physical, walk.writable, walk.executable], [0x9123n, false, false]);
  assert.deepEqual(walk.steps.map(({ table }) => table), ["PML4", "PDPT", "PD", "PT"]);
  assert.deepEqual([walk.steps[3].address, walk.steps[3].flags], [BigInt(PT + 40), ["P", "NX"]]);
  assert.deepEqual(
    debugging.addressSpace(rig).ranges.map((
      { address, size, physical },
    ) => [address, size, physical]),
    [[0n, 0x5000, 0n], [0x5000n, 0x1000, 0x9000n], [0x7000n, 0x1f9000, 0x7000n]],
  );
  const tables = debugging.physicalMap(rig).filter(({ kind }) => kind === "page-table");
  assert.deepEqual(tables, [{ address: BigInt(PML4), size: 0x4000, kind: "page-table" }]);
});

Deno.test("a recursive table shows in the higher half, and endless ones are cut short", () => {
  const rig = new Rig("90");
  rig.memory.write64(PML4 + 8 * 511, BigInt(PML4 | 3));
  const last = debugging.addressSpace(rig).ranges.at(-1)!;
  assert.deepEqual([last.address, last.physical], [0xffff_ffff_ffff_f000n, BigInt(PML4)]);
  for (let i = 0; i < 512; i++) rig.memory.write64(PML4 + 8 * i, BigInt(PML4 | 3));
  const { ranges, next } = debugging.addressSpace(rig);
  assert.equal(next, BigInt(ranges.length * 0x1000));
});

Deno.test("the TLB shows an entry that the tables no longer bear out", () => {
  const rig = new Rig("8b 04 25 00 00 04 00  f4").finish();
  rig.mapPage(DATA, 0x9003);
  const stale = debugging.tlbEntries(rig).filter(({ stale }) => stale);
  assert.deepEqual(stale.map(({ address, kind }) => [address, kind]), [[BigInt(DATA), "data"]]);
});

Deno.test("the GDT, IDT and TSS are decoded, as far as they are mapped", () => {
  const rig = new Rig("90");
  const gdt = [0n, 0x00af9a000000ffffn, 0x00cff2000000ffffn, 0x12008b3456780067n, 0xffff8000n];
  gdt.forEach((word, i) => rig.memory.write64(DATA + 8 * i, word));
  rig.cpu.gdtr = { base: DATA, limit: 39 };
  assert.deepEqual(
    debugging.readGdt(rig).entries.map(({ type, dpl, base, limit }) => [type, dpl, base, limit]),
    [
      ["null", 0, 0n, 0n],
      ["code64", 0, 0n, 0xffffffffn],
      ["data", 3, 0n, 0xffffffffn],
      ["tss (busy)", 0, 0xffff800012345678n, 0x67n],
    ],
  );

  rig.memory.write(0x1ffff0, hexBytes("78 56 08 00 02 ef 34 12 ff ff ff ff 00 00 00 00"));
  rig.cpu.idtr = { base: 0x1ffff0, limit: 4095 };
  const { entries: [gate, ...more], problem } = debugging.readIdt(rig, symbols);
  assert.deepEqual(
    [gate.type, gate.handler, gate.selector, gate.dpl, gate.ist, more, problem],
    ["trap gate", 0xffffffff12345678n, 8n, 3, 2, [], "0x200000 is not mapped"],
  );

  rig.memory.write64(0x50000 + 0x24, 0xabcn);
  rig.cpu.tr = { selector: 0x18, base: 0x50000, limit: 0x67, attributes: 0x8b };
  assert.deepEqual(debugging.readTss(rig).fields[3], { name: "ist1", value: 0xabcn });
});

Deno.test("registers read back as written, and a refused write changes none", () => {
  const debug = new debugging.Debugger(new Rig("90"));
  const values = {
    r9: 2n ** 64n - 1n,
    rip: 0xffff800000000000n,
    xmm7: 2n ** 127n,
    st1: 5n,
    dr2: 9n,
  };
  debugging.writeRegisters(debug, values);
  const written = debugging.readRegisters(debug.machine);
  assert.deepEqual(written, { ...written, ...values });
  const refused = [{ rax: 2n ** 64n }, { rip: 1n << 50n }, { tr: 8n }, { cs: 0x1230n }, {
    cr9: 1n,
  }];
  for (const bad of refused) {
    assert.throws(() => debugging.writeRegisters(debug, { rbx: 1n, ...bad }), {
      name: "InputError",
    });
  }
  assert.deepEqual(debugging.readRegisters(debug.machine), written);
  assert.deepEqual(debugging.timeline(debug).marks.map(({ label }) => label), ["registers"]);
});

testWith(
  { permissions: true },
  "disassembly follows the mode, and leads up to an address",
  async () => {
    const { default: iced } = await import("iced-x86");
    const rig = new Rig("48 89 e5  48 8b 05 10 00 00 00  e8 f1 ff ff ff  c3");
    rig.memory.fill(CODE - 64, 64, 0xcc);
    const around = { address: BigInt(CODE + 10), before: 1, count: 2 };
    const lines = debugging.disassemble(iced, rig, symbols, around);
    assert.deepEqual(lines.map(({ text, target }) => [text, target]), [
      ["mov rax, [0x2001a]", 0x2001an],
      ["call 0x20000", 0x20000n],
      ["ret", null],
    ]);
    const narrow = debugging.disassemble(iced, rig, symbols, { bits: 16, count: 2, syntax: "att" });
    assert.deepEqual(narrow.map(({ text }) => text), ["dec %ax", "mov %sp, %bp"]);
  },
);
