/** Parses conditions and addresses: C's integer operators over numbers, names and memory. */

import { InputError } from "../../errors.ts";

/** A name may be a path such as `tasks[2].state`. `&name` is its address. */
export type Expression =
  | { kind: "number"; value: bigint }
  | { kind: "name" | "address"; name: string }
  | { kind: "load"; size: number; signed: boolean; address: Expression }
  | { kind: "unary"; operator: string; operand: Expression }
  | { kind: "binary"; operator: string; left: Expression; right: Expression };

/** From the loosest to the tightest. As in Rust, `a & 1 == 0` compares last. */
const PRECEDENCE = ["||", "&&", "== != < <= > >=", "|", "^", "&", "<< >>", "+ -", "* / %"]
  .map((level) => level.split(" "));

const NUMBER = /\d\w*/y;
const LOAD = /([ui])(8|16|32|64)\s*\[/iy;
const NAME = /[a-z_$][\w$]*(?:::[\w$]+|(?:\.|->)[\w$]+|\[(?:\d+|0x[\da-f]+)\])*/iy;
const OPERATOR = /\|\||&&|[=!<>]=|<<|>>|[-+*/%<>|^&]/y;
const UNARY = /[-!~*]/y;

/** This also bounds how deep the parser recurses. */
const LONGEST = 1000;

/** Throws an `InputError` that says where the text stops making sense. */
export function parse(text: string): Expression {
  if (text.length > LONGEST) {
    throw new InputError(`an expression has at most ${LONGEST} characters`);
  }
  return new Parser(text).whole();
}

class Parser {
  #at = 0;

  constructor(readonly text: string) {}

  whole(): Expression {
    const expression = this.#binary(0);
    if (!this.#take(/$/y)) throw this.#expected("an operator");
    return expression;
  }

  #binary(loosest: number): Expression {
    for (let left = this.#unary();;) {
      const start = this.#at;
      const operator = this.#take(OPERATOR)?.[0] ?? "";
      const level = PRECEDENCE.findIndex((operators) => operators.includes(operator));
      if (level < loosest) {
        this.#at = start;
        return left;
      }
      left = { kind: "binary", operator, left, right: this.#binary(level + 1) };
    }
  }

  #unary(): Expression {
    const operator = this.#take(UNARY)?.[0];
    if (operator === "*") return { kind: "load", size: 8, signed: false, address: this.#unary() };
    if (operator) return { kind: "unary", operator, operand: this.#unary() };
    if (this.#take(/&/y)) return { kind: "address", name: this.#name() };
    if (this.#take(/\(/y)) return this.#closedBy(")");
    const load = this.#take(LOAD) ?? this.#take(/\[/y);
    if (load) {
      const [, sign = "u", bits = "64"] = load;
      const signed = sign.toLowerCase() === "i";
      return { kind: "load", size: Number(bits) / 8, signed, address: this.#closedBy("]") };
    }
    const number = this.#take(NUMBER)?.[0];
    if (number === undefined) return { kind: "name", name: this.#name() };
    const digits = number.replaceAll("_", "");
    if (!/^(0x[\da-f]+|0b[01]+|\d+)$/i.test(digits) || BigInt(digits) >> 64n) {
      throw new InputError(`${number} is not a 64-bit number: write it as 42, 0x2a or 0b101010`);
    }
    return { kind: "number", value: BigInt(digits) };
  }

  #name(): string {
    const name = this.#take(NAME);
    if (!name) throw this.#expected("a number, a register or a name");
    return name[0];
  }

  #closedBy(bracket: ")" | "]"): Expression {
    const inner = this.#binary(0);
    if (!this.#take(bracket === ")" ? /\)/y : /]/y)) throw this.#expected(`"${bracket}"`);
    return inner;
  }

  #take(pattern: RegExp): RegExpExecArray | null {
    while (/\s/.test(this.text[this.#at] ?? "")) this.#at++;
    pattern.lastIndex = this.#at;
    const match = pattern.exec(this.text);
    if (match) this.#at = pattern.lastIndex;
    return match;
  }

  #expected(what: string): InputError {
    const rest = this.text.slice(this.#at);
    const where = rest ? `before ${JSON.stringify(rest)}` : "at its end";
    return new InputError(`${JSON.stringify(this.text)} needs ${what} ${where}`);
  }
}
