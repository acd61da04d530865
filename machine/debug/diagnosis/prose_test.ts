import assert from "node:assert/strict";
import type { Finding } from "./finding.ts";
import { formatFinding } from "./prose.ts";

const FRAME = { address: 0x1234n, function: null, file: null, line: null, inlined: false };
const HALTED: Finding = {
  ...{ kind: "halted", severity: "note", title: "halted", message: "it has halted" },
  ...{ at: [FRAME], atText: "hlt", instructions: 7, exceptions: [], details: [] },
};

Deno.test("frames stand in columns, with addresses where there are no names", () => {
  const named = { function: "<a::B<u8> as c::D>::e::<u16>", file: "/src/task/mod.rs", line: 9 };
  const at = [FRAME, { ...FRAME, ...named, repeats: { frames: 1, times: 40 } }];
  assert.equal(
    formatFinding({ ...HALTED, at, fix: "none" }),
    "halted: it has halted\n" +
      "  at     0x1234                  hlt\n" +
      "         a::B::e  task/mod.rs:9  (40 times)\n" +
      "  fix    none\n",
  );
});

Deno.test("text from the guest cannot steer the terminal", () => {
  const at = [{ ...FRAME, function: "evil\x1b[2J", file: "a\nb.c", line: 1 }];
  const prose = formatFinding({ ...HALTED, at, screen: ["\x07\u202e\x9b"] });
  assert.doesNotMatch(prose.replaceAll("\n", ""), /[\p{Cc}\p{Cf}]/u);
  assert.equal(prose.split("\n").length, 4);
});
