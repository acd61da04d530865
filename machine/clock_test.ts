import assert from "node:assert/strict";
import { Clock } from "./clock.ts";
import { Arena } from "./memory/arena.ts";

Deno.test("timers fire in order of time, then of creation, and once each", () => {
  const clock = new Clock(new Arena(0));
  const fired: string[] = [];
  const [a, b, c] = ["a", "b", "c"].map((name) => clock.timer(name, () => fired.push(name)));
  c.set(5);
  b.set(10);
  a.set(10);
  clock.advance(9);
  clock.fireDueTimers();
  assert.deepEqual(fired, ["c"]);
  clock.advance(1);
  clock.fireDueTimers();
  clock.fireDueTimers();
  assert.deepEqual(fired, ["c", "a", "b"]);
});

Deno.test("a wait is one step, and skips time to the next timer", () => {
  const clock = new Clock(new Arena(0));
  clock.timer("tick", () => {}).set(1_000_000);
  clock.skipToNextTimer();
  assert.deepEqual([clock.instructions, clock.now], [1, 1_000_000]);
});

Deno.test("a timer that is set during a slice ends the slice in time", () => {
  const clock = new Clock(new Arena(0));
  clock.budget = 1000;
  clock.advance(100);
  clock.timer("soon", () => {}).set(150);
  assert.deepEqual([clock.instructions, clock.budget], [100, 50]);
});

Deno.test("a stall that passes a timer ends the slice with the current step", () => {
  const clock = new Clock(new Arena(0));
  clock.timer("soon", () => {}).set(500);
  clock.budget = 500;
  clock.stall(1000);
  assert.deepEqual([clock.instructions, clock.now, clock.budget], [0, 1000, 1]);
});
