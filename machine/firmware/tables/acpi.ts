/** The ACPI 1.0 tables of a PIIX4 board with one CPU: RSDP, RSDT, FADT, FACS, DSDT, MADT, HPET. */

import { PM_BASE } from "../../devices/acpi.ts";
import { checksum, Writer } from "../bytes.ts";
import { usableEnd } from "../layout.ts";
import * as aml from "./aml.ts";

/** The local APIC's registers. */
export const LOCAL_APIC = 0xfee00000;
/** The I/O APIC's registers. */
export const IO_APIC = 0xfec00000;

const HPET = 0xfed00000;
const SCI_IRQ = 9;
const OEM = "LONGMD";

/** Offsets from the end of usable RAM. The FACS must be aligned to 64 bytes. */
const AT = { FACS: 0, RSDT: 0x40, FADT: 0x80, MADT: 0x140, HPET: 0x1c0, DSDT: 0x200 } as const;

function table(signature: string, revision: number, body: Writer): Uint8Array {
  const bytes = new Writer().text(signature).u32(36 + body.length).u8(revision, 0)
    .text(`${OEM}LONGMODE`).u32(1).text("LONG").u32(1).bytes(body.finish()).finish();
  bytes[9] = checksum(bytes);
  return bytes;
}

function fadt(base: number): Uint8Array {
  const [SMI_COMMAND, ACPI_ENABLE, ACPI_DISABLE] = [0xb2, 0xf1, 0xf0];
  const [NO_C2, NO_C3, CMOS_CENTURY] = [0xfff, 0xfff, 0x32];
  const [WBINVD, PROC_C1, NO_SLEEP_BUTTON] = [1 << 0, 1 << 2, 1 << 5];
  return table(
    "FACP",
    1,
    new Writer().u32(base + AT.FACS, base + AT.DSDT).u8(1, 0).u16(SCI_IRQ)
      .u32(SMI_COMMAND).u8(ACPI_ENABLE, ACPI_DISABLE, 0, 0)
      // The event, control, timer and general-purpose blocks, and then their lengths.
      .u32(PM_BASE, 0, PM_BASE + 4, 0, 0, PM_BASE + 8, 0, 0).u8(4, 2, 0, 4, 0, 0, 0, 0)
      .u16(NO_C2, NO_C3, 0, 0).u8(0, 0, 0, 0, CMOS_CENTURY).u8(0, 0, 0)
      .u32(WBINVD | PROC_C1 | NO_SLEEP_BUTTON),
  );
}

function madt(): Uint8Array {
  const [HAS_8259, ENABLED, LEVEL_HIGH, EVERY_CPU] = [1, 1, 0x0d, 0xff];
  return table(
    "APIC",
    1,
    new Writer().u32(LOCAL_APIC, HAS_8259)
      .u8(0, 8, 0, 0).u32(ENABLED)
      .u8(1, 12, 0, 0).u32(IO_APIC, 0)
      // Interrupt source overrides: the timer is on pin 2, and the SCI is level-triggered.
      .u8(2, 10, 0, 0).u32(2).u16(0)
      .u8(2, 10, 0, SCI_IRQ).u32(SCI_IRQ).u16(LEVEL_HIGH)
      // NMI is on LINT1.
      .u8(4, 6, EVERY_CPU).u16(0).u8(1),
  );
}

function hpet(): Uint8Array {
  const BLOCK_ID = 0x8086a201;
  return table("HPET", 1, new Writer().u32(BLOCK_ID, 0).u64(HPET).u8(0).u16(0).u8(0));
}

function dsdt(ramSize: number): Uint8Array {
  const { device, integer, io, irq, name, pnpId, resources, window } = aml;
  const chip = (id: string, product: number, ...descriptors: aml.Aml[]) =>
    device(id, name("_HID", pnpId(product)), resources(...descriptors));
  const isa = device(
    "ISA_",
    name("_ADR", integer(0x10000)),
    chip("RTC_", 0x0b00, io(0x70, 2), irq(8)),
    chip("KBD_", 0x0303, io(0x60, 1), io(0x64, 1), irq(1)),
    chip("MOU_", 0x0f13, irq(12)),
    chip("COM1", 0x0501, io(0x3f8, 8), irq(4)),
  );
  const pci = device(
    "PCI0",
    name("_HID", pnpId(0x0a03)),
    name("_UID", integer(0)),
    resources(
      window("bus", 0, 0xff),
      io(0xcf8, 8),
      window("io", 0, 0xcf7),
      window("io", 0xd00, 0xffff),
      window("memory", 0xa0000, 0xbffff),
      window("memory", ramSize, IO_APIC - 1),
    ),
    isa,
  );
  return table(
    "DSDT",
    1,
    new Writer()
      .bytes(aml.scope("_SB_", pci, chip("HPET", 0x0103, aml.fixedMemory(HPET, 0x400))))
      .bytes(name("_S5_", aml.pack(...[0, 0, 0, 0].map(integer)))),
  );
}

/** The RSDP, which a kernel finds by scanning the BIOS. */
export function rootPointer(ramSize: number): Uint8Array {
  const bytes = new Writer().text("RSD PTR ").u8(0).text(OEM).u8(0)
    .u32(usableEnd(ramSize) + AT.RSDT).finish();
  bytes[8] = checksum(bytes);
  return bytes;
}

/** The other tables, to be put at the end of usable RAM. */
export function acpiTables(ramSize: number): Uint8Array {
  const base = usableEnd(ramSize);
  const rsdt = new Writer().u32(base + AT.FADT, base + AT.MADT, base + AT.HPET);
  return new Writer().text("FACS").u32(64)
    .padTo(AT.RSDT).bytes(table("RSDT", 1, rsdt))
    .padTo(AT.FADT).bytes(fadt(base))
    .padTo(AT.MADT).bytes(madt())
    .padTo(AT.HPET).bytes(hpet())
    .padTo(AT.DSDT).bytes(dsdt(ramSize)).finish();
}
