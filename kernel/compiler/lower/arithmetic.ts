/**
 * Arithmetic. A number is an integer that a double would hold exactly, and leaving that range
 * panics. A bigint is an unsigned word that wraps.
 */

import ts from "typescript";
import { type Arithmetic, constant, type Value } from "../ir/ir.ts";
import { reject } from "../source/reject.ts";
import { bare, isOperation } from "../source/syntax.ts";
import type { Body } from "./body.ts";
import { type Typed, typed } from "./conditions.ts";
import { simple } from "./kinds.ts";

const { SyntaxKind } = ts;

/** The operators of JavaScript that work on numbers, by their text. */
const OPERATIONS: Record<string, Arithmetic> = {
  ...{ "+": "add", "-": "sub", "*": "mul", "/": "udiv", "%": "urem" },
  ...{ "&": "and", "|": "or", "^": "xor", "<<": "shl", ">>": "shr", ">>>": "shr" },
};

/** Whether the operator starts by cutting numbers to 32-bit integers. */
export function isBitwise(operator: string): boolean {
  return /^[&|^<>]/.test(operator);
}

/** The value of an expression that must be a number. */
export function numberFrom(body: Body, node: ts.Expression): Value {
  const { value, kind } = typed(body, node);
  return kind.tag === "number"
    ? value
    : reject(node, "a number is needed here", "convert it with `Number`");
}

/** For a division of numbers, its two sides. The divisor has been checked. */
export function quotientParts(body: Body, node: ts.Expression): [Value, Value] | undefined {
  const division = bare(node);
  if (!isOperation(division, SyntaxKind.SlashToken) || body.kind(division).tag !== "number") return;
  const [a, b] = [numberFrom(body, division.left), numberFrom(body, division.right)];
  body.at(division.operatorToken, () => body.check(b, "ne", constant(0), "divisionByZero"));
  return [a, b];
}

/** An operand that is about to be cut to an integer, and so may be a quotient. */
export function truncated(body: Body, node: ts.Expression): Typed {
  const parts = quotientParts(body, node);
  return parts
    ? { value: body.builder.emit("sdiv", parts), kind: simple("number") }
    : typed(body, node);
}

function onBigints(body: Body, operator: string, a: Value, b: Value): Value {
  const { builder } = body;
  if (operator === "**") return body.callRuntime("numbers", "wordPower", [a, b]);
  if (operator === "/" || operator === "%") body.check(b, "ne", constant(0), "divisionByZero");
  const result = builder.arithmetic(OPERATIONS[operator], a, b);
  if (operator !== "<<" && operator !== ">>") return result;
  // The processor takes a count modulo 64, where JavaScript shifts every bit out.
  const keep = builder.arithmetic("sub", constant(0), builder.compare("b", b, 64));
  return builder.arithmetic("and", result, keep);
}

function onNumbers(body: Body, node: ts.Node, operator: string, a: Value, b: Value): Value {
  const { builder } = body;
  const count = () => builder.arithmetic("and", b, 31);
  switch (operator) {
    case "/":
      return reject(
        node,
        "a number is an integer here, and this quotient may be a fraction",
        "say how to round it: `Math.trunc(a / b)`, `Math.floor(a / b)` or `Math.ceil(a / b)`",
      );
    case "%":
      body.check(b, "ne", constant(0), "divisionByZero");
      return builder.arithmetic("srem", a, b);
    case "**":
      return body.callRuntime("numbers", "power", [a, b, body.site()]);
    case "<<":
      return builder.extend(builder.arithmetic("shl", a, count()), 4, true);
    case ">>":
      return builder.arithmetic("sar", builder.extend(a, 4, true), count());
    case ">>>":
      return builder.arithmetic("shr", builder.extend(a, 4, false), count());
    default:
      return isBitwise(operator)
        ? builder.extend(builder.arithmetic(OPERATIONS[operator], a, b), 4, true)
        : builder.emit(OPERATIONS[operator], [a, b], { trap: body.trap("unsafeInteger") });
  }
}

/** `a operator b`, for two numbers or two bigints. */
export function arithmetic(body: Body, node: ts.Node, operator: string, a: Typed, b: Typed): Value {
  const { tag } = a.kind;
  if (tag === "number" && b.kind.tag === tag) {
    return onNumbers(body, node, operator, a.value, b.value);
  }
  if (tag === "bigint" && b.kind.tag === tag) return onBigints(body, operator, a.value, b.value);
  return reject(node, `\`${operator}\` needs two numbers or two bigints`, "convert the operands");
}

/** `-x`, `+x` and `~x`. */
export function unaryArithmetic(body: Body, node: ts.PrefixUnaryExpression): Value {
  const { builder } = body;
  const { operator, operand } = node;
  if (operator === SyntaxKind.PlusToken) {
    return body.kind(operand).tag === "boolean"
      ? typed(body, operand).value
      : numberFrom(body, operand);
  }
  const { value, kind: { tag } } = (operator === SyntaxKind.TildeToken ? truncated : typed)(
    body,
    operand,
  );
  if (tag !== "number" && tag !== "bigint") {
    reject(operand, "a number or bigint is needed here", "convert it");
  }
  if (operator === SyntaxKind.TildeToken) {
    const inverted = builder.arithmetic("xor", value, -1);
    return tag === "number" ? builder.extend(inverted, 4, true) : inverted;
  }
  const isMask = ts.isBinaryExpression(node.parent) &&
    /^&=?$/.test(node.parent.operatorToken.getText());
  if (ts.isBigIntLiteral(operand) && !isMask) {
    reject(
      node,
      "a bigint is an unsigned word here",
      "use a number, or write the word: `0xffff_ffff_ffff_ffffn`",
    );
  }
  return builder.arithmetic("sub", constant(0), value);
}

/** A number that the source gives. */
export function numberConstant(node: ts.Node, value: number): Value {
  if (Number.isInteger(value) && value >= -(2 ** 53) && value < 2 ** 53) return constant(value);
  return Number.isInteger(value)
    ? reject(node, "a number can't hold this exactly", "write it as a bigint, with an `n`")
    : reject(
      node,
      "a number is an integer here: a kernel has no floating point",
      "scale it, as in thousandths",
    );
}
