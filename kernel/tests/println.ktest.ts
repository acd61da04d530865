/** The VGA writer, `print` and `println`. */

import { objectMemoryInUse } from "../runtime/mod.ts";
import { Color } from "../src/console/colors.ts";
import { hex, print, println } from "../src/console/print.ts";
import { HEIGHT, screen, WIDTH } from "../src/console/vga.ts";
import { init } from "../src/init.ts";
import { handleIrq, Irq } from "../src/interrupts/pic.ts";
import { assertEqual, runTests, test } from "../src/testing.ts";

/** A cell of the row that lies `back` rows above the cursor. */
function cell(back: number, column: number): number {
  using writer = screen.value.lock();
  return writer.value.cellAt(writer.value.row - back, column);
}

function row(back: number): string {
  let text = "";
  for (let column = 0; column < WIDTH; column++) {
    text += String.fromCharCode(cell(back, column) & 0xff);
  }
  return text.trimEnd();
}

init();

test("println shows its text", () => {
  println("Some test string that fits on a single line");
  assertEqual(row(1), "Some test string that fits on a single line");
});

test("println scrolls after many lines", () => {
  for (let line = 0; line < 200; line++) println(`line ${line}`);
  assertEqual(row(HEIGHT - 1), "line 176");
  assertEqual(row(1), "line 199");
  assertEqual(row(0), "");
});

test("println wraps a long line", () => {
  println(`${"a".repeat(WIDTH)}bc`);
  assertEqual(row(2), "a".repeat(WIDTH));
  assertEqual(row(1), "bc");
});

test("print takes booleans and integers in decimal and hex", () => {
  print(true);
  print(-42);
  print(0xffff_ffff_ffff_ffffn);
  println(` ${hex(255)} ${hex(0xb8000n, 8)}`);
  assertEqual(row(1), "true-4218446744073709551615 0xff 0x000b8000");
});

test("Unicode becomes code page 437, or a square", () => {
  println("ä☺░ß€😀");
  assertEqual(row(1), "\x84\x01\xb0\xe1\xfe\xfe");
});

test("ANSI codes choose colours", () => {
  println("\x1b[31;44ma\x1b[1mb\x1b[0;103mc\x1b[md");
  assertEqual(row(1), "abcd");
  assertEqual(cell(1, 0) >> 8, Color.Blue << 4 | Color.Red);
  assertEqual(cell(1, 1) >> 8, Color.Blue << 4 | Color.LightRed);
  assertEqual(cell(1, 2) >> 8, Color.Yellow << 4 | Color.LightGray);
  assertEqual(cell(1, 3) >> 8, Color.LightGray);
});

test("clearing empties the screen", () => {
  print("old\x1b[2Jn");
  assertEqual(row(0), "n");
  assertEqual(cell(1 - HEIGHT, 0) & 0xff, 0x20);
  println();
});

test("a nested println does not deadlock", () => {
  const inner = () => {
    println("inner");
    return 7;
  };
  println(`outer ${inner()}`);
  assertEqual(row(2), "inner");
  assertEqual(row(1), "outer 7");
});

test("printing templates takes no memory", () => {
  const before = objectMemoryInUse();
  for (let count = 0; count < 50; count++) println(`${count} is ${hex(count, 4)}, ${count > 9}`);
  assertEqual(objectMemoryInUse(), before);
});

test("a handler that prints does not deadlock", () => {
  let prints = 0;
  handleIrq(Irq.Timer, () => print(++prints));
  while (prints < 3) print(".");
});

runTests();
