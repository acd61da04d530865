/** Splits TypeScript, Rust, C or assembly into coloured pieces. One set of rules serves them all. */

export interface Token {
  kind: "comment" | "string" | "number" | "keyword" | "type" | "";
  text: string;
}

const KEYWORDS = new Set(
  `as asm async await break case class const continue crate default do dyn else enum export extends
  extern false fn for from function goto if impl implements import in inline interface let loop match
  mod move mut new null of private pub readonly ref return self sizeof static struct super switch this
  throw trait true type typedef union unsafe use using void volatile where while`.split(/\s+/),
);
const TYPES =
  /^(?:[A-Z]\w*[a-z]\w*|[ui](?:8|16|32|64|128|size)|\w+_t|bigint|bool|boolean|char|int|long|number|short|string|unsigned)$/;

/** A quote that closes no character is a Rust lifetime, and stays plain. */
const TOKEN =
  /(\/\/.*|\/\*[^]*?(?:\*\/|$))|("(?:\\.|[^"\\\n])*"|`(?:\\.|[^`\\])*`|'(?:\\\w+|\\.|[^'\\\n])')|(\b\d\w*)|(#\w+|[A-Za-z_]\w*)/g;

/** The tokens of each line. */
export function highlight(source: string): Token[][] {
  const lines: Token[][] = [[]];
  const add = (kind: Token["kind"], text: string) =>
    text.split("\n").forEach((part, i) => {
      if (i > 0) lines.push([]);
      if (part) lines.at(-1)!.push({ kind, text: part });
    });
  let done = 0;
  for (const { 0: text, 1: comment, 2: string, 3: number, index } of source.matchAll(TOKEN)) {
    const word = KEYWORDS.has(text) || text[0] === "#" ? "keyword" : TYPES.test(text) ? "type" : "";
    const kind = comment ? "comment" : string ? "string" : number ? "number" : word;
    if (!kind) continue;
    add("", source.slice(done, index));
    add(kind, text);
    done = index + text.length;
  }
  add("", source.slice(done));
  return lines;
}
