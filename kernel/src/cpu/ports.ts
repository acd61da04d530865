/** Port I/O: a second address space, of 65,536 ports, in which the PC's older chips live. */

import { asm } from "../../runtime/mod.ts";

/** Reads 8 bits. */
export function inb(port: number): number {
  return Number(asm("in al, dx", { rdx: port }) & 0xffn);
}

/** Reads 16 bits. */
export function inw(port: number): number {
  return Number(asm("in ax, dx", { rdx: port }) & 0xffffn);
}

/** Reads 32 bits. */
export function inl(port: number): number {
  return Number(asm("in eax, dx", { rdx: port }) & 0xffff_ffffn);
}

/** Writes the low 8 bits of `value`. */
export function outb(port: number, value: number): void {
  asm("out dx, al", { rdx: port, rax: value });
}

/** Writes the low 16 bits of `value`. */
export function outw(port: number, value: number): void {
  asm("out dx, ax", { rdx: port, rax: value });
}

/** Writes the low 32 bits of `value`. */
export function outl(port: number, value: number): void {
  asm("out dx, eax", { rdx: port, rax: value });
}
