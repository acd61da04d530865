/** Numbers and sizes as people type them, on the command line or in a request. */

import { InputError } from "../machine/errors.ts";

const UNITS = "BKMGT";

/** A whole number, in decimal or with `0x`, with any underscores and spaces around it. */
export function parseInteger(text: string): bigint | undefined {
  const digits = text.trim().replaceAll("_", "");
  return /^(0x[\da-f]+|\d+)$/i.test(digits) ? BigInt(digits) : undefined;
}

/** Bytes, from `512`, `512M`, `1G`, `1.5GiB` and the like. As in QEMU, a bare number is MiB. */
export function parseSize(text: string): number {
  const match = /^(\d+(?:\.\d+)?)\s*(?:([KMGT])I?B?|(B))?$/.exec(
    text.trim().replaceAll("_", "").toUpperCase(),
  );
  if (!match) throw new InputError(`"${text}" is not a size. Write it as 512, 512M or 1G.`);
  return Math.ceil(Number(match[1]) * 1024 ** UNITS.indexOf(match[2] ?? match[3] ?? "M"));
}
