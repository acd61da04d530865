/** Rust's v0 mangling: a method for each production of the grammar in the rustc book. */

import { decodePunycode } from "./punycode.ts";

// deno-fmt-ignore
const BASIC_TYPES = new Map(Object.entries({
  a: "i8", b: "bool", c: "char", d: "f64", e: "str", f: "f32", h: "u8", i: "isize", j: "usize",
  l: "i32", m: "u32", n: "i128", o: "u128", s: "i16", t: "u16", u: "()", v: "...", x: "i64",
  y: "u64", z: "!", p: "_",
}));
const BASE_62 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";

/** Back references let a short symbol recurse forever, or stand for an enormous one. */
const DEEPEST = 200;
const MOST_STEPS = 20_000;

const MALFORMED = Symbol("malformed");

/** Takes what follows `_R`. Undefined if it is malformed. */
export function demangleV0(symbol: string): string | undefined {
  try {
    return new Parser(symbol).path(true);
  } catch (error) {
    if (error !== MALFORMED) throw error;
    return undefined;
  }
}

class Parser {
  #at = 0;
  #depth = 0;
  #steps = 0;
  #boundLifetimes = 0;

  constructor(readonly symbol: string) {}

  /** In a value's path, as opposed to a type's, generic arguments follow `::`. */
  path(inValue: boolean): string {
    return this.#production((tag) => {
      switch (tag) {
        case "C":
          this.#optional("s");
          return this.#identifier();
        case "N":
          return this.#nested(inValue);
        case "M":
        case "X":
          // The place of the impl is not shown.
          this.#optional("s");
          this.path(false);
          return tag === "M" ? `<${this.#type()}>` : `<${this.#type()} as ${this.path(false)}>`;
        case "Y":
          return `<${this.#type()} as ${this.path(false)}>`;
        case "I":
          return `${this.path(inValue)}${inValue ? "::" : ""}<${this.#arguments().join(", ")}>`;
        case "B":
          return this.#backReference(() => this.path(inValue));
        default:
          throw MALFORMED;
      }
    });
  }

  #nested(inValue: boolean): string {
    const namespace = this.#next();
    const parent = this.path(inValue);
    const disambiguator = this.#optional("s");
    const name = this.#identifier();
    if (namespace >= "a") return name ? `${parent}::${name}` : parent;
    const kind = namespace === "C" ? "closure" : namespace === "S" ? "shim" : namespace;
    return `${parent}::{${kind}${name && `:${name}`}#${disambiguator}}`;
  }

  #arguments(): string[] {
    return this.#list(() =>
      this.#eat("L")
        ? this.#lifetime(this.#base62())
        : this.#eat("K")
        ? this.#const()
        : this.#type()
    );
  }

  #type(): string {
    return this.#production((tag) => {
      switch (tag) {
        case "R":
        case "Q": {
          const index = this.#eat("L") ? this.#base62() : 0;
          const lifetime = index ? `${this.#lifetime(index)} ` : "";
          return `&${lifetime}${tag === "Q" ? "mut " : ""}${this.#type()}`;
        }
        case "P":
          return `*const ${this.#type()}`;
        case "O":
          return `*mut ${this.#type()}`;
        case "A":
          return `[${this.#type()}; ${this.#const()}]`;
        case "S":
          return `[${this.#type()}]`;
        case "T": {
          const types = this.#list(() => this.#type());
          return `(${types.join(", ")}${types.length === 1 ? "," : ""})`;
        }
        case "F":
          return this.#binder(() => this.#signature());
        case "D": {
          const traits = this.#binder(() => this.#list(() => this.#dynTrait()).join(" + "));
          const index = this.#optional("L") - 1;
          return `dyn ${traits}${index > 0 ? ` + ${this.#lifetime(index)}` : ""}`;
        }
        case "B":
          return this.#backReference(() => this.#type());
        default:
          if (BASIC_TYPES.has(tag)) return BASIC_TYPES.get(tag)!;
          this.#at--;
          return this.path(false);
      }
    });
  }

  #signature(): string {
    const unsafe = this.#eat("U") ? "unsafe " : "";
    const abi = this.#eat("K") && (this.#eat("C") ? "C" : this.#identifier().replaceAll("_", "-"));
    const parameters = this.#list(() => this.#type()).join(", ");
    const result = this.#eat("u") ? "" : ` -> ${this.#type()}`;
    return `${unsafe}${abi ? `extern "${abi}" ` : ""}fn(${parameters})${result}`;
  }

  #dynTrait(): string {
    let trait = this.path(false);
    while (this.#eat("p")) {
      const binding = `${this.#identifier()} = ${this.#type()}`;
      trait = trait.endsWith(">") ? `${trait.slice(0, -1)}, ${binding}>` : `${trait}<${binding}>`;
    }
    return trait;
  }

  #const(): string {
    return this.#production((tag) => {
      if (tag === "p") return "_";
      if (tag === "B") return this.#backReference(() => this.#const());
      if (!"abchijlmnostxy".includes(tag)) throw MALFORMED;
      const sign = this.#eat("n") ? "-" : "";
      const value = BigInt(`0x0${this.#match(/[\da-f]{0,32}_/y).slice(0, -1)}`);
      if (tag === "c" && value <= 0x10ffffn) return `'${String.fromCodePoint(Number(value))}'`;
      return tag === "b" ? `${value !== 0n}` : `${sign}${value}`;
    });
  }

  #binder(body: () => string): string {
    const count = this.#optional("G");
    if (count > DEEPEST) throw MALFORMED;
    this.#boundLifetimes += count;
    const names = Array.from({ length: count }, (_, i) => this.#lifetime(count - i));
    const text = body();
    this.#boundLifetimes -= count;
    return count > 0 ? `for<${names.join(", ")}> ${text}` : text;
  }

  /** Lifetimes are counted back from the innermost binder. */
  #lifetime(index: number): string {
    if (index === 0) return "'_";
    const depth = this.#boundLifetimes - index;
    if (depth < 0) throw MALFORMED;
    return depth < 26 ? `'${BASE_62[10 + depth]}` : `'_${depth}`;
  }

  #identifier(): string {
    const isPunycode = this.#eat("u");
    const length = Number(this.#match(/0|[1-9]\d{0,2}/y));
    this.#eat("_");
    const text = this.symbol.slice(this.#at, this.#at += length);
    const name = isPunycode ? decodePunycode(text) : text;
    if (name === undefined || text.length < length) throw MALFORMED;
    return name;
  }

  #backReference(parse: () => string): string {
    const start = this.#at - 1;
    const target = this.#base62();
    if (target >= start) throw MALFORMED;
    const resume = this.#at;
    this.#at = target;
    const text = parse();
    this.#at = resume;
    return text;
  }

  #production(parse: (tag: string) => string): string {
    if (++this.#depth > DEEPEST || ++this.#steps > MOST_STEPS) throw MALFORMED;
    const text = parse(this.#next());
    this.#depth--;
    return text;
  }

  #list(parse: () => string): string[] {
    const items: string[] = [];
    while (!this.#eat("E")) items.push(parse());
    return items;
  }

  /** 0 without the tag; with it, one more than the number that follows. */
  #optional(tag: string): number {
    return this.#eat(tag) ? this.#base62() + 1 : 0;
  }

  #base62(): number {
    const digits = [...this.#match(/[\da-zA-Z]{0,12}_/y).slice(0, -1)];
    return digits.length && digits.reduce((value, d) => value * 62 + BASE_62.indexOf(d), 0) + 1;
  }

  #match(sticky: RegExp): string {
    sticky.lastIndex = this.#at;
    const found = sticky.exec(this.symbol);
    if (!found) throw MALFORMED;
    this.#at = sticky.lastIndex;
    return found[0];
  }

  #next(): string {
    if (this.#at >= this.symbol.length) throw MALFORMED;
    return this.symbol[this.#at++];
  }

  #eat(tag: string): boolean {
    const found = this.symbol[this.#at] === tag;
    if (found) this.#at++;
    return found;
  }
}
