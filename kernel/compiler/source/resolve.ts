/** Finds the file that an import names, as Deno would. */

import { dirname, isAbsolute, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { PACKAGE_ROOT } from "../paths.ts";

const OWN_PREFIX = "longmode/";

/** Resolves imports, with the `imports` of the deno.json nearest to the entry file. */
export class Resolver {
  #imports: [prefix: string, target: unknown][] = [];
  #configFolder = "";

  /** `read` gives the text of a file, if there is one. */
  constructor(entry: string, read: (path: string) => string | undefined) {
    for (let folder = dirname(entry);; folder = dirname(folder)) {
      const text = read(`${folder}/deno.json`) ?? read(`${folder}/deno.jsonc`);
      if (text !== undefined) {
        const imports = ts.parseConfigFileTextToJson("deno.json", text).config?.imports ?? {};
        this.#imports = Object.entries(imports).sort(([a], [b]) => b.length - a.length);
        this.#configFolder = folder;
      }
      if (text !== undefined || folder === dirname(folder)) break;
    }
  }

  /** The real path of the TypeScript file that `specifier` names, if it names one. */
  resolve(specifier: string, importer: string): string | undefined {
    try {
      const path = this.#path(specifier, importer);
      if (!path?.endsWith(".ts") || !Deno.statSync(path).isFile) return undefined;
      return Deno.realPathSync(path).replaceAll("\\", "/");
    } catch {
      return undefined;
    }
  }

  #path(specifier: string, importer: string): string | undefined {
    // The runtime must be that of the compiler in use, wherever a project's editor looks for it.
    if (specifier.startsWith(OWN_PREFIX)) {
      return resolve(PACKAGE_ROOT, specifier.slice(OWN_PREFIX.length));
    }
    for (const [prefix, target] of this.#imports) {
      const applies = prefix.endsWith("/") ? specifier.startsWith(prefix) : specifier === prefix;
      if (applies) {
        return localPath(`${target}${specifier.slice(prefix.length)}`, this.#configFolder);
      }
    }
    return localPath(specifier, dirname(importer));
  }
}

function localPath(specifier: string, folder: string): string | undefined {
  if (specifier.startsWith("file:")) return fileURLToPath(specifier);
  return /^\.\.?\//.test(specifier) || isAbsolute(specifier)
    ? resolve(folder, specifier)
    : undefined;
}
