/** Wraps one function in a module that imports the arena, the table and its host functions. */

import { BACKING } from "../../memory/arena.ts";
import { Bytes } from "./bytes.ts";
import { type Code, TYPE_CODES } from "./code.ts";

/** What generated code is linked with. Each name of an `Import` is a function here. */
export type Environment = WebAssembly.ModuleImports & {
  memory: WebAssembly.Memory;
  table: WebAssembly.Table;
};

export type GeneratedFunction = (argument: number) => number;

const SECTION = { custom: 0, type: 1, import: 2, function: 3, export: 7, code: 10 } as const;

export function compile(code: Code): WebAssembly.Module {
  const out = new Bytes(code.bytes.length + 2 * code.hints.length + 512);
  const part = new Bytes();
  const section = (id: number, write: () => void) => {
    part.length = 0;
    write();
    out.byte(id);
    out.sized(part.contents);
  };
  const { imports, hints } = code;
  const locals = new Bytes(2 * code.locals.length + 2);
  locals.unsigned(code.locals.length);
  for (const type of code.locals) locals.append([1, TYPE_CODES[type]]);

  out.append([0, 0x61, 0x73, 0x6d, 1, 0, 0, 0]);
  section(SECTION.type, () => {
    part.unsigned(1 + imports.length);
    for (const parameters of [["i32"] as const, ...imports.map((each) => each.parameters)]) {
      part.byte(0x60);
      part.sized(parameters.map((type) => TYPE_CODES[type]));
      part.sized([TYPE_CODES.i32]);
    }
  });
  section(SECTION.import, () => {
    const entry = (name: string, description: number[]) => {
      part.name("env");
      part.name(name);
      part.append(description);
    };
    part.unsigned(2 + imports.length);
    entry("table", [1, 0x70, 0, 0]);
    entry("memory", [2, 0]);
    part.unsigned(BACKING / 0x10000);
    imports.forEach(({ name }, i) => entry(name, [0, 1 + i]));
  });
  section(SECTION.function, () => part.sized([0]));
  section(SECTION.export, () => {
    part.byte(1);
    part.name("run");
    part.append([0, imports.length]);
  });
  section(SECTION.custom, () => {
    part.name("metadata.code.branch_hint");
    part.append([1, imports.length]);
    part.unsigned(hints.length / 2);
    for (let i = 0; i < hints.length; i += 2) {
      part.unsigned(locals.length + hints[i]);
      part.byte(1);
      part.byte(hints[i + 1]);
    }
  });
  section(SECTION.code, () => {
    part.byte(1);
    part.unsigned(locals.length + code.bytes.length + 2);
    part.append(locals.contents);
    part.append(code.bytes.contents);
    // Every path has left by now.
    part.append([0x00, 0x0b]);
  });
  return new WebAssembly.Module(out.contents);
}

export function instantiate(module: WebAssembly.Module, env: Environment): GeneratedFunction {
  return new WebAssembly.Instance(module, { env }).exports.run as GeneratedFunction;
}
