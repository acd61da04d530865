import assert from "node:assert/strict";
import { applyFixups } from "../elf/link.ts";
import { Section } from "../elf/section.ts";
import { Label } from "../ir/ir.ts";
import { Assembler } from "./assemble.ts";
import { AssemblyError, Encoder } from "./encode.ts";

function assemble(text: string): string {
  const section = new Section("");
  const assembler = new Assembler(new Encoder(section), { label: (name) => new Label(name) });
  for (const line of text.split("\n")) assembler.line(line);
  assembler.finish();
  applyFixups(section, section.labels);
  return section.bytes.toHex();
}

Deno.test("addresses that need a SIB byte or a displacement get one", () => {
  assert.equal(assemble("mov rax, [rsp]"), "488b0424");
  assert.equal(assemble("mov rax, [r13]"), "498b4500");
  assert.equal(assemble("mov [r12 + r9*8 - 129], sil"), "4388b4cc7fffffff");
  assert.equal(assemble("mov eax, [0x1000]"), "8b042500100000");
});

Deno.test("a jump backwards is short, and one forwards is near", () => {
  assert.equal(assemble(".top: jne .end\njmp .top\n.end:"), "0f8502000000ebf8");
});

Deno.test("what is no instruction is refused", () => {
  const wrong = [
    ...["frob rax", "mov rax, ebx", "inc [rax]", "add rax, 0x80000000", "mov al, 256"],
    ...[
      "mov rax, [rax + rsp*2]",
      "mov rax, [eax]",
      "jmp .nowhere",
      ".code32\nmov rax, 1",
      "mov rax,",
    ],
  ];
  for (const text of wrong) assert.throws(() => assemble(text), AssemblyError, text);
});
