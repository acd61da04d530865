/** Physical and virtual addresses, frames and pages: four types that can't be mixed up. */

import { assert, callSite } from "../../runtime/mod.ts";

/** An address in RAM or in a device. */
export type PhysicalAddress = bigint & { readonly space: "physical" };
/** An address as instructions use it. */
export type VirtualAddress = bigint & { readonly space: "virtual" };
/** The number of a 4 KiB unit of physical memory. */
export type Frame = number & { readonly space: "physical" };
/** The number of a 4 KiB unit of virtual memory: four table indices of 9 bits. */
export type Page = number & { readonly space: "virtual" };

/** In bytes, of a frame too. */
export const PAGE_SIZE = 4096;

const PAGE_SHIFT = 12n;
const LOW_48_BITS = 0xffff_ffff_ffffn;
const SIGN_BIT = 1n << 47n;
const UPPER_HALF = 0xffff_0000_0000_0000n;

/** Whether bits 48 to 63 repeat bit 47, as those of a virtual address must. */
export function isCanonical(address: bigint): boolean {
  return (address & UPPER_HALF) === (address & SIGN_BIT ? UPPER_HALF : 0n);
}

/** Panics unless the number can be a physical address. */
export function physical(address: bigint, site: string = callSite()): PhysicalAddress {
  assert(address >> 52n === 0n, "a physical address has at most 52 bits", site);
  return address as PhysicalAddress;
}

/** Panics unless the number can be a virtual address. */
export function virtual(address: bigint, site: string = callSite()): VirtualAddress {
  assert(isCanonical(address), "a virtual address must be canonical", site);
  return address as VirtualAddress;
}

/** The frame that an address lies in. */
export function frameOf(address: PhysicalAddress): Frame {
  return Number(address >> PAGE_SHIFT) as Frame;
}

/** The page that an address lies in. */
export function pageOf(address: VirtualAddress): Page {
  return Number((address & LOW_48_BITS) >> PAGE_SHIFT) as Page;
}

/** The address of a frame's first byte. */
export function frameStart(frame: Frame): PhysicalAddress {
  return (BigInt(frame) << PAGE_SHIFT) as PhysicalAddress;
}

/** The address of a page's first byte. */
export function pageStart(page: Page): VirtualAddress {
  const address = BigInt(page) << PAGE_SHIFT;
  return (address & SIGN_BIT ? address | UPPER_HALF : address) as VirtualAddress;
}

/** The frame or page that comes `count` after this one. */
export function after<Unit extends Frame | Page>(unit: Unit, count: number): Unit {
  return (unit + count) as Unit;
}

/** Rounds up to a multiple of `alignment`, which is a power of two. */
export function alignUp(address: bigint, alignment: number): bigint {
  return address + BigInt(alignment) - 1n & ~(BigInt(alignment) - 1n);
}
