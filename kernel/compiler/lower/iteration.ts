/** Loops over arrays, strings, maps and sets, for `for…of` and for spreading. */

import ts from "typescript";
import type { Local } from "../ir/builder.ts";
import { Block, constant, type Value } from "../ir/ir.ts";
import { reject } from "../source/reject.ts";
import { bare } from "../source/syntax.ts";
import { lengthOf, loadElement, makeArray } from "./arrays.ts";
import type { Body } from "./body.ts";
import { expression } from "./expressions.ts";
import type { Kind } from "./kinds.ts";

/** A walk through a collection, by a cursor that starts at zero. */
interface Walk {
  hasMore(cursor: Value): Value;
  /** The key and value at the cursor, and the next cursor. */
  step(cursor: Value): { key: Value; value: Value; next: Value };
}

const VIEWS = new Set(["keys", "values", "entries"]);

function walkOf(body: Body, node: ts.Node, subject: Value, kind: Kind): Walk {
  const { builder } = body;
  const hasMore = (cursor: Value) => builder.compare("l", cursor, lengthOf(body, subject, kind));
  if (kind.tag === "array" || kind.tag === "typed array") {
    const step = (key: Value) => {
      const value = loadElement(body, subject, kind, key, kind.parts()[0]);
      return { key, value, next: builder.arithmetic("add", key, 1) };
    };
    return { hasMore, step };
  }
  if (kind.tag === "string") {
    const step = (key: Value) => {
      const value = body.callRuntime("strings", "characterAt", [subject, key]);
      return { key, value, next: builder.arithmetic("add", key, lengthOf(body, value, kind)) };
    };
    return { hasMore, step };
  }
  if (kind.tag !== "map" && kind.tag !== "set") {
    reject(
      node,
      "only arrays, strings, maps and sets can be iterated",
      "loop over an index, or take a callback",
    );
  }
  const ask = (name: string, cursor: Value) =>
    body.callRuntime("table_methods", name, [subject, cursor]);
  return {
    hasMore: (cursor) => builder.compare("ge", ask("indexFrom", cursor), 0),
    step: (cursor) => {
      const index = ask("indexFrom", cursor);
      const key = ask("keyAt", index);
      return {
        key,
        value: kind.tag === "map" ? ask("valueAt", index) : key,
        next: ask("cursorAfter", index),
      };
    },
  };
}

/** Emits a loop over `node`, which may end in `.keys()`, `.values()` or `.entries()`. */
export function iterate(body: Body, node: ts.Expression, each: (value: Value) => void): void {
  const { builder } = body;
  const call = bare(node);
  const callee = ts.isCallExpression(call) && call.expression;
  const isView = callee && ts.isPropertyAccessExpression(callee) && VIEWS.has(callee.name.text) &&
    callee.expression.getText() !== "Object" && body.kind(callee.expression).tag !== "object";
  const source = isView ? callee.expression : node;
  const subject = expression(body, source);
  const kind = body.kind(source);
  const view = isView ? callee.name.text : kind.tag === "map" ? "entries" : "values";
  const walk = walkOf(body, node, subject, kind);

  const [top, bottom, done] = [new Block(), new Block(), new Block()];
  const cursor: Local = {};
  builder.write(cursor, constant(0));
  builder.jump(bottom);
  builder.start(top);
  const { key, value, next } = walk.step(builder.read(cursor));
  builder.write(cursor, next);
  each(view === "keys" ? key : view === "values" ? value : makeArray(body, [key, value]));
  builder.start(bottom);
  builder.branch(walk.hasMore(builder.read(cursor)), top, done);
  builder.start(done);
}
