/** Control flow, closures, patterns, `using`, and the order of evaluation. */

const trace: string[] = [];
function note<T>(value: T): T {
  trace.push(`${value}`);
  return value;
}
function flush(): void {
  console.log(trace.join(" "));
  trace.length = 0;
}

outer: for (let i = 0; i < 4; i++) {
  let j = 0;
  do {
    if (j === 2) continue outer;
    if (i === 3) break outer;
    switch (i + j) {
      case 0:
        note("zero");
        /* falls through */
      case 1:
        note("small");
        continue;
      default:
        note("other");
        /* falls through */
      case 7:
        note("seven");
        break;
    }
    note(i * 10 + j);
  } while (++j < 5);
}
flush();

class Resource {
  constructor(readonly name: string) {
    note(`+${name}`);
  }
  [Symbol.dispose]() {
    note(`-${this.name}`);
  }
}
function useResources(stop: number): number {
  using _outer = new Resource("outer");
  for (let i = 0; i < 3; i++) {
    using _inner = new Resource(`${i}`), _maybe = i === 1 ? null : new Resource("maybe");
    try {
      if (i === stop) return note(i);
      if (i === 0) continue;
      break;
    } finally {
      note("finally");
    }
  }
  return note(-1);
}
useResources(1);
useResources(2);
flush();

function counter(step: number) {
  let count = 0;
  return { next: () => count += step, reset: () => void (count = 0) };
}
const [ones, tens] = [counter(1), counter(10)];
console.log(ones.next(), tens.next(), ones.next(), ones.reset(), ones.next(), tens.next());

const closures: (() => number)[] = [];
for (let i = 0; i < 3; i++) closures.push(() => i++ * 2);
for (const word of ["a", "bb"]) closures.push(() => word.length);
console.log(closures.map((f) => f()).join(), closures.map((f) => f()).join());

function parity(n: number): string {
  const result = isEven(n) ? "even" : "odd";
  function isEven(k: number): boolean {
    return k === 0 || isOdd(k - 1);
  }
  function isOdd(k: number): boolean {
    return k !== 0 && isEven(k - 1) && n > 0;
  }
  const factorial = (k: number): number => k < 2 ? 1 : k * factorial(k - 1) + n - n;
  const sum = function add(k: number): number {
    return k && k + add(k - 1);
  };
  return `${result} ${factorial(n)} ${sum(n)} ${[1].map(() => factorial(3))}`;
}
const compose = <A, B, C>(f: (a: A) => B, g: (b: B) => C) => (a: A) => g(f(a));
const curried = (a: number) => (b: number) => (c: number) => a * 100 + b * 10 + c;
console.log(parity(7), parity(10), compose((n: number) => n + 1, parity)(2), curried(1)(2)(3));

function many(
  a: number,
  b: number,
  c: number,
  d: number,
  e: number,
  f: number,
  g: number,
  h = g + 1,
  ...rest: number[]
): string {
  return a > 0
    ? many(a - 1, c, d, e, f, g, h, b, ...rest, a)
    : [b, c, d, e, f, g, h, ...rest].join("");
}
console.log(many(3, 1, 2, 3, 4, 5, 6), many(0, 1, 2, 3, 4, 5, 6, undefined, 9));

let [a, b] = [1, 2];
for (let i = 0; i < 20; i++) [a, b] = [b, a + b];
const [first, , third = 30, ...others] = [1, 2, 3, 4, 5];
const [only, missing = "default"] = "word".split(" ");
const { inner: { values: [deep] } } = { inner: { values: [5n] } };
const tuple: [string, number, boolean?] = ["t", 1];
console.log(
  a,
  b,
  first,
  third,
  others.join(),
  only,
  missing,
  deep,
  tuple[0],
  tuple[1] + 1,
  tuple[2],
);

const cells = [10, 20, 30];
let index = 0;
cells[note(index++)] += note(index++) + cells[note(index)]--;
index = index++ + ++index;
note(note(false) && note(true) || note(0) > 0 || note("") === "");
console.log(cells.join(), index, (note(1), note(2)));
flush();

/** Each round's object must be its own, though the code that makes it is the same. */
function keepPrevious(): string {
  let previous = { value: 0 };
  let text = "";
  for (let i = 1; i < 4; i++) {
    const current = { value: i };
    text += `${previous.value}${current.value} `;
    previous = current;
  }
  return text;
}
function unwrap(box: { inner: number[] }): number[] {
  return box.inner;
}
function escapes(n: number): number[] {
  return unwrap({ inner: [n, n + 1] });
}
const kept = [escapes(1), escapes(5)];
console.log(keepPrevious(), kept.join(";"));

const narrow: ((a: number) => number)[] = [(a, b = 5, c?: number) => a + b + (c ?? 100), (a) => a];
const same = <T>(a: T, b: T) => a === b;
console.log(narrow.map((f) => f(1)).join(), same("a" + "b", "ab"), same(1n, 2n));
