/** Numbers, strings, arrays, maps and sets. */

const samples = [0, 1, -1, 7, -7, 31, 33, 2 ** 31, -(2 ** 31) - 1, 2 ** 32 + 5, 2 ** 52 - 1];
for (const a of samples) {
  const row = [
    ~a,
    a | 0,
    a >>> 0,
    Math.clz32(a),
    Math.abs(a),
    Math.sign(a),
    Math.floor(Math.sqrt(Math.abs(a))),
  ];
  for (const b of [1, -2, 3, 33]) {
    row.push(
      a % b,
      Math.trunc(a / b),
      Math.floor(a / b),
      Math.ceil(a / b),
      a / b | 0,
      Math.round(a % 100 / b),
    );
    row.push(
      a << b,
      a >> b,
      a >>> b,
      a & b,
      a ^ b,
      Math.imul(a, b),
      Math.min(a, b, 5),
      Math.max(a, b),
    );
  }
  console.log(row.join(" "), a.toString(16), a.toString(2), a.toString(36));
}
console.log(
  3 ** 33,
  (-2) ** 5,
  7n ** 20n,
  Math.max(...samples),
  Number(true),
  BigInt(12),
  Number.MIN_SAFE_INTEGER,
);
console.log(
  parseInt(" -42px"),
  parseInt("0xFf"),
  parseInt("101", 2),
  Number(BigInt.asIntN(8, 200n)),
  BigInt.asUintN(12, 0xffffn),
);

const text = "  Héllo, wörld 😀!\t";
console.log(
  text.length,
  `[${text.trim()}|${text.trimStart()}|${text.trimEnd()}]`,
  [...text].length,
  text.at(-3)!.length,
);
for (const i of [-30, -3, 0, 4, 15, 30]) {
  console.log(
    text.slice(i, 9),
    text.substring(i, 9),
    text.charAt(i % 14),
    text.codePointAt(i),
    text.indexOf("l", i),
    text.lastIndexOf("l", i),
  );
  console.log(
    text.startsWith("llo", i),
    text.endsWith("Hé", i),
    text.includes("", i),
    "ab".padStart(i, "xyz"),
    "ab".padEnd(i),
  );
}
console.log(
  "a,b,,c".split(",").join("|"),
  "abc".split("").length,
  "".split(",").length,
  "a b c".split(" ", 2).join(),
);
console.log(
  "aXbX".replace("X", "-"),
  "aXbX".replaceAll("X", "$"),
  "ab".replaceAll("", "."),
  "Ab1".toUpperCase(),
  "Ab1".toLowerCase(),
);
console.log(
  "ab".repeat(3),
  "a".concat("b", "c"),
  "a" < "b",
  "ab" > "a",
  text.slice(0, 0) ? 1 : 0,
  String.fromCharCode(72, 105),
  String(null) + 1 + 2n + true,
);

let long = "";
for (let i = 0; i < 3000; i++) long = i % 3 === 0 ? i % 10 + long : (long + i).slice(1);
let hash = 0;
for (let i = 0; i < long.length; i++) hash = Math.imul(hash, 31) + long.charCodeAt(i) | 0;
console.log(long.length, hash, long.slice(500, 530));

const list = [5, 3, 10, 1];
list[list.length] = 8;
console.log(
  list.slice().sort().join(),
  [...list].sort((a, b) => a - b).join(),
  list.slice(-3, -1).concat([7], list).join(),
);
console.log(
  list.pop(),
  list.shift(),
  list.unshift(4, 6),
  list.splice(1, 2, 9, 9, 9).join(),
  list.splice(-1).join(),
  list.reverse().join(),
);
console.log(
  list.indexOf(9),
  list.lastIndexOf(9),
  list.includes(2),
  list.at(-1),
  list.at(9),
  list[9] ?? -1,
  list[9] === undefined,
);
console.log(
  list.filter((n) => n % 2).join(),
  list.find((n) => n < 5),
  list.find((n) => n < 0),
  list.findIndex((_, i) => i === 2),
  list.findLast((n) => n > 8),
);
console.log(
  list.every((n) => n > 3),
  list.some((n) => n > 9),
  list.reduce((sum, n) => sum + n),
  list.reduce((all, n) => all + n, ""),
);
const grid = Array.from({ length: 3 }, (_, row) => new Array<number>(2).fill(row));
const zeros: number[] = new Array(3).fill(0);
grid[1][0]++;
for (const [i, row] of grid.entries()) row.forEach((cell, j) => zeros[i] += cell * (j + 1));
console.log(
  grid.join(";"),
  zeros.copyWithin(0, 1).join(),
  [null, "a", undefined].join("-"),
  Array.from("abc", (c, i) => c + i).join(),
);
const people = [{ age: 2, name: "b" }, { age: 1, name: "c" }, { age: 2, name: "a" }];
console.log(people.sort((a, b) => a.age - b.age).map(({ name }) => name).join(""));

const bytes = new Uint8Array([1, 255, 256, 300, 7]);
const signed = new Int16Array(bytes);
const words = new BigUint64Array(2).fill(1n << 63n);
bytes[0] -= 2;
signed[1] *= 200;
bytes.subarray(1).set(bytes.subarray(0, 3));
console.log(
  bytes.join(),
  signed.slice(1).sort().join(),
  words[1],
  signed.byteLength,
  new Uint32Array([-1])[0],
  new Int8Array([200]).at(0),
  [...bytes].length,
);

const counts = new Map<string, number>([["z", 0]]);
for (const word of "the cat and the hat and the bat".split(" ")) {
  counts.set(word, (counts.get(word) ?? 0) + 1);
}
for (const [word, count] of counts) {
  if (count === 1 && word.length < 5) counts.set(`${word}ty`, 1).delete(word);
}
counts.forEach((count, word) => console.log(word, count));
console.log(
  counts.size,
  counts.has("cat"),
  [...counts.keys()].join(),
  Math.max(...counts.values()),
);
const seen = new Set([1n, 2n, 1n]);
for (let i = 0n; i < 500n; i++) seen.add(i * i % 97n).delete(i % 50n);
const owners = new Map([[people[0], "first"]]);
console.log(seen.size, [...seen].join(), owners.get(people[0]), owners.get(people[1]));
seen.clear();
console.log(seen.size, seen.has(96n), seen.add(3n).size);
