/** Port I/O: a second address space, of 65,536 ports, in which the PC's older chips live. */

import { asm } from "../../runtime/mod.ts";

export function inb(port: number): number {
  return Number(asm("in al, dx", { rdx: port }) & 0xffn);
}

export function inw(port: number): number {
  return Number(asm("in ax, dx", { rdx: port }) & 0xffffn);
}

export function inl(port: number): number {
  return Number(asm("in eax, dx", { rdx: port }) & 0xffff_ffffn);
}

export function outb(port: number, value: number): void {
  asm("out dx, al", { rdx: port, rax: value });
}

export function outw(port: number, value: number): void {
  asm("out dx, ax", { rdx: port, rax: value });
}

export function outl(port: number, value: number): void {
  asm("out dx, eax", { rdx: port, rax: value });
}
