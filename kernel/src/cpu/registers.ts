/** Control registers, model-specific registers and the TLB. */

import { asm } from "../../runtime/mod.ts";

/** The switches for protection and paging. */
export function readCr0(): bigint {
  return asm("mov rax, cr0");
}

/** See `readCr0`. */
export function writeCr0(value: bigint): void {
  asm("mov cr0, rax", { rax: value });
}

/** The address that caused the last page fault. */
export function readCr2(): bigint {
  return asm("mov rax, cr2");
}

/** The physical address of the level 4 page table. */
export function readCr3(): bigint {
  return asm("mov rax, cr3");
}

/** Switches page tables, which also empties the TLB. */
export function writeCr3(value: bigint): void {
  asm("mov cr3, rax", { rax: value });
}

/** The switches for later extensions, such as PAE and SSE. */
export function readCr4(): bigint {
  return asm("mov rax, cr4");
}

/** See `readCr4`. */
export function writeCr4(value: bigint): void {
  asm("mov cr4, rax", { rax: value });
}

/** The processor gives the value in two halves, EDX and EAX. */
export function readMsr(number: number): bigint {
  return asm("rdmsr\n shl rdx, 32\n or rax, rdx", { rcx: number });
}

/** An unknown register or bit is a general protection fault. */
export function writeMsr(number: number, value: bigint): void {
  asm("wrmsr", { rcx: number, rax: value, rdx: value >> 32n });
}

/** Makes the processor forget its cached translation of one page. */
export function invlpg(address: bigint): void {
  asm("invlpg [rax]", { rax: address });
}
