/** Turns values into strings, for templates, `+`, `String`, `console.log` and `Printable`. */

import ts from "typescript";
import { constant, type Value } from "../ir/ir.ts";
import { reject } from "../source/reject.ts";
import { bare, declarationOf } from "../source/syntax.ts";
import type { Body } from "./body.ts";
import { branchOn, isNullish, type Typed, typed } from "./conditions.ts";
import { NULL, UNDEFINED } from "./kinds.ts";
import { callMember } from "./members.ts";
import { isRuntime } from "./unit.ts";
import { readVariable } from "./variables.ts";

/** Whether this is a parameter of type `Printable`, whose argument the caller turns into a string. */
export function isPrintable({ unit }: Body, node: ts.Node | undefined): boolean {
  if (!node || !ts.isParameter(node) || !ts.isFunctionDeclaration(node.parent)) return false;
  const alias = node.type && unit.checker.getTypeFromTypeNode(node.type).aliasSymbol;
  return alias?.name === "Printable" && isRuntime(alias.declarations![0].getSourceFile().fileName);
}

function presentText(body: Body, node: ts.Node, { value, kind }: Typed): Value {
  const { builder, unit } = body;
  switch (kind.tag) {
    case "string":
    case "nothing":
      return value;
    case "number":
      return body.callRuntime("text_nodes", "numberText", [value, constant(10)]);
    case "bigint":
      return body.callRuntime("text_nodes", "wordText", [value, constant(10)]);
    case "boolean":
      return builder.choose(value, () => unit.string("true"), () => unit.string("false"));
    case "array":
    case "typed array":
      return body.callRuntime("array_methods", "join", [value, UNDEFINED], [kind, ...kind.parts()]);
  }
  if (kind.tag === "object") return callMember(body, node, value, kind, "toString");
  return reject(
    node,
    "this value has no text",
    "print its fields or its entries one by one",
  );
}

/** What `String(value)` gives. */
export function textOf(body: Body, node: ts.Node, subject: Typed): Value {
  const { builder, unit } = body;
  const { value, kind } = subject;
  const present = () => presentText(body, node, subject);
  if (!kind.nullable) return present();
  const absent = () =>
    builder.choose(
      builder.compare("e", value, NULL),
      () => unit.string("null"),
      () => unit.string("undefined"),
    );
  return builder.choose(isNullish(body, value), absent, present);
}

/** `show` turns each value that `node` can have into text. Two branches may differ in kind. */
function shown(body: Body, source: ts.Expression, show: typeof textOf): Value {
  const node = bare(source);
  const declaration = ts.isIdentifier(node) ? declarationOf(body.unit.checker, node) : undefined;
  if (isPrintable(body, declaration)) return readVariable(body, declaration!, node);
  if (!ts.isConditionalExpression(node)) return show(body, node, typed(body, node));
  return body.builder.choose(
    (yes, no) => branchOn(body, node.condition, yes, no),
    () => shown(body, node.whenTrue, show),
    () => shown(body, node.whenFalse, show),
  );
}

/** The text of an expression. */
export function stringify(body: Body, node: ts.Expression): Value {
  return shown(body, node, textOf);
}

/** `typeof node`, which its type tells but for null and undefined. */
export function typeName(body: Body, node: ts.Expression): Value {
  const { builder, unit } = body;
  const { value, kind: { tag } } = typed(body, node);
  if (tag === "opaque") {
    reject(node, "values do not know their type at run time", "give this a definite type");
  }
  const name = unit.string(
    ["number", "bigint", "boolean", "string", "function"].includes(tag) ? tag : "object",
  );
  const absent = () =>
    builder.choose(
      builder.compare("e", value, NULL),
      () => unit.string("object"),
      () => unit.string("undefined"),
    );
  return builder.choose(isNullish(body, value), absent, () => name);
}

/** The strings, joined. */
export function concatenate(body: Body, parts: Value[]): Value {
  const empty = body.unit.string("");
  const [first = empty, ...rest] = parts.filter((part) => part !== empty);
  return rest.reduce(
    (left, right) => body.callRuntime("text_nodes", "joined", [left, right]),
    first,
  );
}

/** A template literal. */
export function template(body: Body, { head, templateSpans }: ts.TemplateExpression): Value {
  const { unit } = body;
  const spans = templateSpans.flatMap((
    span,
  ) => [stringify(body, span.expression), unit.string(span.literal.text)]);
  return concatenate(body, [unit.string(head.text), ...spans]);
}

/** One argument of `console.log`, as Deno shows it. */
function logged(body: Body, node: ts.Node, subject: Typed): Value {
  const { builder, unit } = body;
  if (!["string", "number", "bigint", "boolean", "nothing"].includes(subject.kind.tag)) {
    reject(
      node,
      "`console.log` takes strings, numbers, bigints and booleans",
      "use a template literal, or `join`",
    );
  }
  const text = textOf(body, node, subject);
  if (subject.kind.tag !== "bigint") return text;
  const suffixed = () => concatenate(body, [text, unit.string("n")]);
  return builder.choose(isNullish(body, subject.value), () => text, suffixed);
}

/** `console.log(…)`. */
export function consoleLog(body: Body, args: readonly ts.Expression[]): Value {
  if (args.length > 1 && ts.isStringLiteralLike(args[0]) && /%[sdifoOc%]/.test(args[0].text)) {
    reject(args[0], "`console.log` has no format specifiers", "use a template literal");
  }
  const parts = args.flatMap((node) => [body.unit.string(" "), shown(body, node, logged)]).slice(1);
  return body.callRuntime("console", "writeLine", [concatenate(body, parts)]);
}
