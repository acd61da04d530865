/**
 * The JSON Schema and the method reference, both made from the zod schemas. `deno task reference`
 * writes them to docs/, and a test fails while those differ.
 */

import { z } from "zod";
import { METHODS, NOTIFICATIONS } from "./schemas/mod.ts";

type Schema = z.core.JSONSchema.JSONSchema;

/** The whole protocol, with each method's params and result under `methods`. */
export interface ProtocolSchema extends Schema {
  $defs: Record<string, Schema>;
  methods: Record<string, { summary: string; params: Schema; result: Schema }>;
  notifications: Record<string, { summary: string; params: Schema }>;
}

/** The JSON Schema of the protocol. */
export function jsonSchema(): ProtocolSchema {
  const $defs: Record<string, Schema> = {};
  // Results are described as inputs too, which leaves a later release free to add fields.
  const convert = (type: z.ZodType): Schema => {
    const wrapped = z.toJSONSchema(z.object({ type }), { io: "input" });
    Object.assign($defs, wrapped.$defs);
    return wrapped.properties!.type as Schema;
  };
  const methods = Object.entries(METHODS).map((
    [name, { summary, params, result }],
  ) => [name, { summary, params: convert(params), result: convert(result) }]);
  const notifications = Object.entries(NOTIFICATIONS).map((
    [name, { summary, params }],
  ) => [name, { summary, params: convert(params) }]);
  return {
    $schema: "https://json-schema.org/draft/2020-12/schema",
    title: "Longmode's protocol, version 1",
    methods: Object.fromEntries(methods),
    notifications: Object.fromEntries(notifications),
    $defs,
  };
}

function fieldsOf({ properties = {}, required = [] }: Schema): [string, Schema][] {
  return Object.entries(properties).map((
    [name, schema],
  ) => [required.includes(name) ? name : `${name}?`, schema as Schema]);
}

/** A schema in TypeScript's notation. */
function typeOf(schema: Schema): string {
  const { $ref, anyOf = schema.oneOf, type, items, propertyNames, additionalProperties } = schema;
  const values = "const" in schema ? [schema.const] : schema.enum;
  if ($ref) return $ref.split("/").pop()!;
  if (anyOf) return [...new Set(anyOf.map(typeOf))].join(" | ");
  if (values) return values.map((value) => JSON.stringify(value)).join(" | ");
  if (items) return `${typeOf(items as Schema).replace(/^[^{].* \| .*/, "($&)")}[]`;
  if (propertyNames) {
    return `{[${typeOf(propertyNames as Schema)}]: ${typeOf(additionalProperties as Schema)}}`;
  }
  if (type !== "object") {
    return schema.contentEncoding ? "Base64" : [type ?? "any"].flat().join(" | ");
  }
  return `{${fieldsOf(schema).map(([name, field]) => `${name}: ${typeOf(field)}`).join(", ")}}`;
}

function describe(label: string, schema: Schema): string[] {
  const notes = fieldsOf(schema).filter(([, { description }]) => description);
  return [
    `- ${label}: \`${typeOf(schema)}\``,
    ...notes.map(([name, { description }]) => `  - \`${name.replace("?", "")}\`: ${description}`),
  ];
}

/** The method reference, in Markdown. */
export function methodReference(): string {
  const { methods, notifications, $defs } = jsonSchema();
  const entry = (name: string, summary: string, lines: string[]) =>
    `### ${name}\n\n${summary}\n\n${lines.join("\n")}\n`;
  return [
    "<!-- deno-fmt-ignore-file -->\n\n# Method reference\n",
    "`deno task reference` generates this page and [protocol.schema.json](protocol.schema.json).",
    "[protocol.md](protocol.md) explains how to connect.\n\n## Methods\n",
    ...Object.entries(methods).map(([name, { summary, params, result }]) =>
      entry(name, summary, [...describe("Params", params), ...describe("Result", result)])
    ),
    "## Notifications\n",
    ...Object.entries(notifications).map(([name, { summary, params }]) =>
      entry(name, summary, describe("Params", params))
    ),
    "## Types\n",
    ...Object.keys($defs).sort().flatMap((name) => describe(`**${name}**`, $defs[name])),
    "",
  ].join("\n");
}

/** The generated files, by their path from the project's root. */
export function generatedFiles(): Record<string, string> {
  return {
    "docs/methods.md": methodReference(),
    "docs/protocol.schema.json": `${JSON.stringify(jsonSchema(), null, 1)}\n`,
  };
}

if (import.meta.main) {
  for (const [path, text] of Object.entries(generatedFiles())) {
    Deno.writeTextFileSync(new URL(`../${path}`, import.meta.url), text);
  }
}
