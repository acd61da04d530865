/**
 * TypeScript lets a string pass for `{ length: number }`, or a number for `number | string`. Here
 * a value is never converted, so it may only go where the same kind of value is expected.
 */

import ts from "typescript";
import { reject } from "../source/reject.ts";
import { parametersOf } from "../source/syntax.ts";
import type { Body } from "./body.ts";
import { type Kind, storageKey } from "./kinds.ts";

/** Types may be infinitely deep. */
const DEPTH = 4;

function named({ tag }: Kind): string {
  return `${/^[aeiou]/.test(tag) ? "an" : "a"} ${tag}`;
}

/** Refuses `node` unless a value of kind `from` can be used as one of kind `to`. */
export function checkKinds(node: ts.Node, from: Kind, to: Kind): void {
  if ([from, to].some(({ tag }) => tag === "opaque" || tag === "nothing")) return;
  if (to.refusal) reject(node, ...to.refusal);
  if (from.refusal) reject(node, ...from.refusal);
  if (from.tag !== to.tag) {
    const reason = `${named(from)} can't be used where ${named(to)} is expected`;
    reject(node, reason, `declare the same type on both sides, or build ${named(to)} from it`);
  }
  if (storageKey(from) && storageKey(to) && storageKey(from) !== storageKey(to)) {
    reject(node, `these ${from.tag}s lie differently in memory`, "use the same one on both sides");
  }
}

function arity({ declaration }: ts.Signature): { count: number; rest: number } {
  const parameters = parametersOf(declaration as ts.SignatureDeclaration | undefined);
  return { count: parameters.length, rest: parameters.findIndex((p) => p.dotDotDotToken) };
}

/** Refuses a function that would look for arguments which its callers do not pass. */
export function checkArity(
  node: ts.Node,
  from: ts.Signature,
  to: ts.Signature,
  isMethod = false,
): void {
  const [own, expected] = [arity(from), arity(to)];
  const ignoresRest = own.rest < 0 && (expected.rest < 0 || own.count <= expected.rest);
  if ((own.count <= expected.count || isMethod) && (own.rest === expected.rest || ignoresRest)) {
    return;
  }
  reject(
    node,
    "this function's optional or rest parameters differ from those of the type that it is used as",
    "wrap it in an arrow function, as in `(x) => f(x)`",
  );
}

function checkTypes(
  body: Body,
  node: ts.Node,
  source: ts.Type,
  target: ts.Type,
  depth: number,
  isMethod = false,
): void {
  if (source === target || target.flags & ts.TypeFlags.Any || depth === 0) return;
  // `new Array(n).fill(0)` is an array of `any` until it is given a type.
  if (source.flags & ts.TypeFlags.Any && depth < DEPTH) return;
  const { checker } = body.unit;
  const [from, to] = [body.kindOfType(source), body.kindOfType(target)];
  checkKinds(node, from, to);
  if (!from.type || !to.type) return;
  const deeper = (a: ts.Type, b: ts.Type, method?: boolean) =>
    checkTypes(body, node, a, b, depth - 1, method);
  const [own, expected] = [from.type.getNonNullableType(), to.type.getNonNullableType()];
  if (own === expected) return;
  if (own.isUnion()) return own.types.forEach((member) => deeper(member, expected));
  if (expected.isUnion()) {
    const match = expected.types.find((member) => checker.isTypeAssignableTo(own, member));
    return match && deeper(own, match);
  }
  if (from.tag === "function") {
    const [[a], [b]] = [own.getCallSignatures(), expected.getCallSignatures()];
    checkArity(node, a, b, isMethod);
    a.parameters.slice(0, b.parameters.length).forEach((parameter, index) => {
      deeper(checker.getTypeOfSymbol(b.parameters[index]), checker.getTypeOfSymbol(parameter));
    });
    return deeper(a.getReturnType(), b.getReturnType());
  }
  const typeArguments = (type: ts.Type) => checker.getTypeArguments(type as ts.TypeReference);
  const sameTemplate = "target" in own && "target" in expected && own.symbol === expected.symbol &&
    (own as ts.TypeReference).objectFlags & ts.ObjectFlags.Reference;
  if (from.tag !== "object" || sameTemplate) {
    const wanted = typeArguments(expected);
    const elementOf = (index: number) => wanted[Math.min(index, wanted.length - 1)];
    return typeArguments(own).forEach((part, index) => deeper(part, elementOf(index)));
  }
  for (const property of expected.getProperties()) {
    const given = own.getProperty(property.name);
    if (!given) continue;
    const method = (given.flags & ts.SymbolFlags.Method) !== 0;
    deeper(checker.getTypeOfSymbol(given), checker.getTypeOfSymbol(property), method);
  }
}

/** Checks that the value of `node` suits the place that it goes to. */
export function checkFlow(body: Body, node: ts.Expression): void {
  const { checker } = body.unit;
  const target = checker.getContextualType(node);
  // A pattern suggests a type, but only takes the value apart.
  if (!target || target.pattern) return;
  // The parts of a literal are checked one by one.
  const depth = ts.isObjectLiteralExpression(node) || ts.isArrayLiteralExpression(node) ? 1 : DEPTH;
  checkTypes(body, node, checker.getTypeAtLocation(node), target, depth);
}

/** Checks that a class's members suit those that they override. */
export function checkOverrides(body: Body, declaration: ts.ClassDeclaration): void {
  const { checker } = body.unit;
  const own = checker.getTypeAtLocation(declaration) as ts.InterfaceType;
  for (const base of checker.getBaseTypes(own)) {
    checkTypes(body, declaration.name ?? declaration, own, base, DEPTH);
  }
}
