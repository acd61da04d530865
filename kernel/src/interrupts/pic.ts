/**
 * The two 8259 interrupt controllers, the second chained to IRQ 2 of the first. The BIOS leaves the
 * first on vectors 8 to 15, which are exceptions in long mode, so we move both.
 */

import { interruptEntry } from "../../runtime/mod.ts";
import { setHandler } from "../cpu/idt.ts";
import { inb, outb } from "../cpu/ports.ts";

/** The interrupt lines that we use. */
export enum Irq {
  Timer = 0,
  Keyboard = 1,
  Cascade = 2,
  Com1 = 4,
}

/** The vector of IRQ 0: the first that no exception has. */
export const FIRST_IRQ_VECTOR = 32;

const PRIMARY = 0x20;
const SECONDARY = 0xa0;
/** Each chip's data port follows its command port. */
const DATA = 1;
const LINES = 8;
const ICW1_INIT_WITH_ICW4 = 0x11;
const ICW4_8086 = 0x01;
const READ_IN_SERVICE = 0x0b;
const END_OF_INTERRUPT = 0x20;

const handlers = new Array<(() => void) | null>(2 * LINES).fill(null);

function initChip(port: number, firstVector: number, wiring: number, mask: number): void {
  outb(port, ICW1_INIT_WITH_ICW4);
  outb(port + DATA, firstVector);
  outb(port + DATA, wiring);
  outb(port + DATA, ICW4_8086);
  outb(port + DATA, mask);
  outb(port, READ_IN_SERVICE);
}

/**
 * Handlers run with interrupts off, so just one line of a chip is in service. If none is, the line
 * fell again too early, and that chip wants no end-of-interrupt.
 */
function serve(port: number, firstIrq: number): void {
  const inService = inb(port);
  if (inService === 0) return;
  handlers[firstIrq + 31 - Math.clz32(inService)]?.();
  // Until it hears this, the chip holds back this line and all of lower priority.
  outb(port, END_OF_INTERRUPT);
}

function onPrimaryIrq(): void {
  serve(PRIMARY, 0);
}

function onSecondaryIrq(): void {
  serve(SECONDARY, LINES);
  outb(PRIMARY, END_OF_INTERRUPT);
}

/** Moves the IRQs to vectors 32 to 47, with all of them masked. */
export function initPic(): void {
  for (let line = 0; line < LINES; line++) {
    setHandler(FIRST_IRQ_VECTOR + line, interruptEntry(onPrimaryIrq));
    setHandler(FIRST_IRQ_VECTOR + LINES + line, interruptEntry(onSecondaryIrq));
  }
  initChip(PRIMARY, FIRST_IRQ_VECTOR, 1 << Irq.Cascade, 0xff & ~(1 << Irq.Cascade));
  initChip(SECONDARY, FIRST_IRQ_VECTOR + LINES, Irq.Cascade, 0xff);
}

/** Unmasks a line, and has `handler` called for each of its interrupts. */
export function handleIrq(irq: number, handler: () => void): void {
  const port = (irq < LINES ? PRIMARY : SECONDARY) + DATA;
  handlers[irq] = handler;
  outb(port, inb(port) & ~(1 << irq % LINES));
}
