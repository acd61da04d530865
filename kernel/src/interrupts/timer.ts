/** The 8254 timer, whose channel 0 divides a fixed clock and raises IRQ 0. */

import { enableInterruptsAndHalt } from "../cpu/interrupt_flag.ts";
import { outb } from "../cpu/ports.ts";
import { handleIrq, Irq } from "./pic.ts";

/** The rate that we ask of the timer. */
export const TICKS_PER_SECOND = 100;

const CLOCK_HZ = 1_193_182;
const CHANNEL_0 = 0x40;
const COMMAND = 0x43;
/** Channel 0, low byte then high byte, mode 2. */
const RATE_GENERATOR = 0b00_11_010_0;

let tickCount = 0;

function onTick(): void {
  tickCount++;
}

/** Starts counting ticks. */
export function initTimer(): void {
  const divisor = Math.round(CLOCK_HZ / TICKS_PER_SECOND);
  outb(COMMAND, RATE_GENERATOR);
  outb(CHANNEL_0, divisor & 0xff);
  outb(CHANNEL_0, divisor >> 8);
  handleIrq(Irq.Timer, onTick);
}

/** How often the timer has fired. */
export function ticks(): number {
  return tickCount;
}

/** Sleeps for some ticks, and leaves interrupts on. */
export function sleep(count: number): void {
  const end = tickCount + count;
  while (tickCount < end) enableInterruptsAndHalt();
}
