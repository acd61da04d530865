/** Classes, interfaces, generics, enums and unions. */

abstract class Shape {
  static count = 0;
  static readonly UNIT: string = "cm";
  readonly id = ++Shape.count;
  #secret = 1;
  constructor(protected readonly name: string) {}
  abstract area(): number;
  get label(): string {
    return `${this.name}#${this.id}`;
  }
  describe(prefix = "a"): string {
    return `${prefix} ${this.label} of ${this.area()} ${Shape.UNIT} ${this.#secret++}`;
  }
  toString(): string {
    return `<${this.name}>`;
  }
  static get next(): number {
    return Shape.count + 1;
  }
  static twice(n: number): number {
    return n * 2;
  }
}
class Rectangle extends Shape {
  #secret = 100;
  constructor(public width: number, public height = width) {
    super("rectangle");
  }
  area(): number {
    return this.width * this.height + this.#secret - 100;
  }
}
class Square extends Rectangle {
  sides = [this.width, this.height];
  override get label(): string {
    return `square ${super.label}`;
  }
  override describe(): string {
    return super.describe("one");
  }
  set side(length: number) {
    this.width = this.height = length;
  }
  get side(): number {
    return this.width;
  }
}
const square = new Square(3);
square.side += 2;
const shapes: Shape[] = [new Rectangle(2, 5), square];
for (const shape of shapes) {
  console.log(
    shape.describe(),
    shape.describe("the"),
    `${shape}`,
    shape instanceof Square,
    shape instanceof Rectangle,
  );
}
console.log(Shape.next, Shape.twice(4), square.sides.join(), shapes.join("+"));

interface Point {
  x: number;
  y: number;
  z?: number;
  name?(): string;
}
class Polar {
  pad = "pad";
  y = 2;
  get x(): number {
    return this.y * 10;
  }
  name() {
    return this.pad;
  }
}
const points: Point[] = [{ x: 1, y: 2 }, { y: 3, z: 9, x: 4, name: () => "arrow" }, new Polar(), {
  x: 5,
  y: 6,
  name() {
    return `method ${this.x}`;
  },
}];
points[0].z = 7;
for (const point of points) {
  const { x, y: down, z = -1 } = point;
  console.log(x, down, z, point.z, point.name?.() ?? "nameless", point.name ? "yes" : "no");
}
const base = { a: 1, b: "two" };
const copy = { ...base, a: 3, c: true };
console.log(copy.a, copy.b, copy.c, base.a, copy === copy, (base as object) === copy);

type Expression =
  | { kind: "number"; value: number }
  | { kind: "add" | "multiply"; left: Expression; right: Expression }
  | { operand: Expression; kind: "negate" };
function evaluate(node: Expression): number {
  switch (node.kind) {
    case "number":
      return node.value;
    case "negate":
      return -evaluate(node.operand);
    case "add":
      return evaluate(node.left) + evaluate(node.right);
    default:
      return evaluate(node.left) * evaluate(node.right);
  }
}
const literal = (value: number): Expression => ({ kind: "number", value });
console.log(
  evaluate({
    kind: "multiply",
    left: { kind: "negate", operand: literal(6) },
    right: { kind: "add", left: literal(3), right: literal(4) },
  }),
);

class Stack<T> {
  protected items: T[] = [];
  push(...items: T[]): this {
    this.items.push(...items);
    return this;
  }
  peek(): T | undefined {
    return this.items[this.items.length - 1];
  }
  has(item: T): boolean {
    return this.items.some((other) => other === item);
  }
  map<U>(change: (item: T) => U): Stack<U> {
    return new Stack<U>().push(...this.items.map((item) => change(item)));
  }
  toString(): string {
    return `[${this.items}]`;
  }
}
class Names extends Stack<string> {
  get longest(): string {
    return this.items.reduce((a, b) => b.length > a.length ? b : a);
  }
}
const numbers = new Stack<number>();
console.log(
  numbers.peek(),
  numbers.push(0, 5).peek(),
  numbers.has(5),
  `${numbers.map((n) => n > 0)}`,
);
const names = new Names().push("ab", "c" + "de");
console.log(names.has("cd" + "e"), names.longest, `${names.map((name) => BigInt(name.length))}`);

function longer<T extends { length: number }>(a: T, b: T): T {
  return a.length >= b.length ? a : b;
}
function pair<A, B>(first: A, second: B): { first: A; second: B } {
  return { first, second };
}
function largest<T extends number | bigint | string>(items: readonly T[]): T {
  let best = items[0];
  for (const item of items) if (item > best) best = item;
  return best;
}
console.log(
  longer("ab", "abc"),
  longer([1, 2], [3]).length,
  longer({ length: 1 }, { length: 4 }).length,
);
console.log(
  pair(1n, "x").first,
  pair("y", false).second,
  largest([1, -5, 3]),
  largest(["b", "ab"]),
  largest([1n << 63n, 2n]),
);

enum Level {
  Low,
  High = 5,
  Higher,
  Both = High | 2,
}
enum Word {
  Yes = "yes",
  No = "no",
}
const weights: Record<Word, number> = { [Word.Yes]: 1, [Word.No]: -1 };
for (const word of [Word.No, Word.Yes]) weights[word] *= 3;
console.log(
  Level.Higher,
  Level[Level.High],
  Level[7],
  [Level.Low][0] ? "true" : "false",
  Word.Yes,
  weights.no,
  weights[Word.Yes],
);

class Link {
  next: Link | null = null;
  constructor(public value: number) {}
}
let head: Link | null = null;
for (let i = 0; i < 4; i++) {
  const link = new Link(i);
  link.next = head;
  head = link;
}
console.log(head?.next?.value, head?.next?.next?.next?.next?.value, head!.next!.next!.value);

let late: number | null = null;
function setLate(value: number | null) {
  late = value;
}
for (const value of [0, 4, null]) {
  setLate(value);
  console.log(
    late ? "set" : "unset",
    late ?? "none".length,
    late === null,
    late == undefined,
    `${late}`,
  );
}
const options: { depth?: number; title?: string | null } = {};
options.depth ??= 0;
options.depth ||= 8;
options.title &&= "never";
console.log(options.depth, options.title, options.title?.length);

const steps = {
  up: (n: number) => n + 1,
  twice(n: number) {
    return n * 2;
  },
};
for (const name of ["up", "twice"] as const) console.log(steps[name](4), name === "up" ? 1n : name);
for (const value of [1, null, undefined]) console.log(typeof value, typeof steps.up, `${base}`);
console.log(setLate(1) === undefined, Level[Level.Low + 1] ?? "no name");
