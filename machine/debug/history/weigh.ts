/** Estimates of the memory that saved state takes, for history's budget. */

const OBJECT_BYTES = 64;
const FIELD_BYTES = 16;

/** Roughly how many bytes plain data takes. What it shares with `earlier` costs nothing more. */
export function weigh(value: unknown, earlier?: unknown): number {
  if (typeof value !== "object" || value === null || value === earlier) return 0;
  if (ArrayBuffer.isView(value)) return OBJECT_BYTES + value.byteLength;
  if (Array.isArray(value) && typeof value[0] !== "object") return OBJECT_BYTES + 8 * value.length;
  const fields = value as Record<string, unknown>;
  const earlierFields = earlier as Record<string, unknown> | null | undefined;
  let bytes = OBJECT_BYTES;
  for (const name in fields) bytes += FIELD_BYTES + weigh(fields[name], earlierFields?.[name]);
  return bytes;
}
