/** Where firmware keeps its things, and the memory map that it reports. Both are SeaBIOS's. */

/** The end of conventional memory, where the extended BIOS data area starts. */
export const EBDA = 0x9fc00;
/** The video BIOS. */
export const VIDEO_ROM = 0xc0000;
/** The system BIOS. */
export const SYSTEM_ROM = 0xf0000;
/** The start of extended memory. */
export const MIB = 0x100000;
/** The ACPI root pointer, within the system BIOS. */
export const RSDP = 0xf5a00;
/** The MP floating pointer and its table, within the system BIOS. */
export const MP_TABLE = 0xf5b00;
/** Where a directly loaded kernel finds its boot information. */
export const BOOT_INFO = 0x9000;

/** The types of range in the memory map. */
export const RANGE = { USABLE: 1, RESERVED: 2 } as const;

/** A range of the memory map. */
export interface MemoryRange {
  start: number;
  length: number;
  type: number;
}

/** The end of usable RAM. The ACPI tables lie above it. */
export function usableEnd(ramSize: number): number {
  return ramSize - 0x20000;
}

/** The usable KiB above 1 MiB. */
export function extendedKib(ramSize: number): number {
  return (usableEnd(ramSize) - MIB) / 1024;
}

/** The map that INT 15h E820h and every loader report. */
export function memoryMap(ramSize: number): MemoryRange[] {
  const top = usableEnd(ramSize);
  return [
    [0, EBDA, RANGE.USABLE],
    [EBDA, 0xa0000, RANGE.RESERVED],
    [SYSTEM_ROM, MIB, RANGE.RESERVED],
    [MIB, top, RANGE.USABLE],
    [top, ramSize, RANGE.RESERVED],
    [0xfffc0000, 2 ** 32, RANGE.RESERVED],
  ].map(([start, end, type]) => ({ start, length: end - start, type }));
}
