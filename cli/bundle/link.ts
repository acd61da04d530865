/** Joins a module and all that it imports into one file. See loader.ts for why. */

import { transform } from "sucrase";
import { type Linked, stampOf } from "./store.ts";

/** They are half of the text, which Deno reads and hashes at each start. */
const COMMENT_LINES = /^ *(?:\/\*\*[^]*?\*\/|\/\/.*)$/gm;

/** Each module becomes a function of `exports`, `require` and its `import.meta`. */
export function link(entry: string, isJoined: (url: string) => boolean): Linked {
  const files = new Set([entry]);
  const outside = new Set<string>();
  const stamps: string[] = [];
  const functions = [];
  for (const file of files) {
    stamps.push(stampOf(file));
    const body = transform(Deno.readTextFileSync(new URL(file)), {
      transforms: ["typescript", "imports"],
      disableESTransforms: true,
      preserveDynamicImport: true,
    }).code.replace(COMMENT_LINES, "").replace(/\brequire\('([^']+)'\)/g, (_, name: string) => {
      const target = name.startsWith(".") ? new URL(name, file).href : name;
      (isJoined(target) ? files : outside).add(target);
      return `require(${JSON.stringify(target)})`;
    }).replace(/\bimport\.meta\b/g, "__meta").replace(/\bimport\(/g, "__meta.import(");
    // The parentheses make V8 compile it at once, which puts it into Deno's code cache.
    functions.push(`${JSON.stringify(file)}: (function (exports, require, __meta) {${body}\n})`);
  }
  const code = `export default {\n${functions.join(",\n")}\n};\n`;
  return { code, files: [...files], stamps, outside: [...outside] };
}
