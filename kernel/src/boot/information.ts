/** What a Multiboot loader of version 1 or 2 tells us: the memory map, modules and command line. */

import { panic, read32, read8, struct, symbolAddress } from "../../runtime/mod.ts";
import { physical, type PhysicalAddress } from "../memory/address.ts";

/** The types of the BIOS's memory map. */
export enum RegionType {
  Usable = 1,
  Reserved,
  AcpiTables,
  AcpiStorage,
  Defective,
}

/** A range of physical memory, up to but not including `end`. */
export interface Region {
  start: PhysicalAddress;
  end: PhysicalAddress;
  type: RegionType;
}

/** A file that the loader has put in memory for us, such as that of `-initrd`. */
export interface Module {
  start: PhysicalAddress;
  end: PhysicalAddress;
  commandLine: string;
}

/** A copy: the loader's own lies in memory that we will reuse. */
export interface BootInformation {
  multibootVersion: number;
  commandLine: string;
  /** In order of address. */
  memoryMap: Region[];
  modules: Module[];
}

const MULTIBOOT1_LOADER = 0x2badb002;
const MULTIBOOT2_LOADER = 0x36d76289;

const Multiboot1 = struct({
  flags: "u32",
  memorySizes: "u64",
  bootDevice: "u32",
  commandLine: "u32",
  moduleCount: "u32",
  moduleList: "u32",
  symbolsLow: "u64",
  symbolsHigh: "u64",
  mapLength: "u32",
  mapAddress: "u32",
});
const HAS_COMMAND_LINE = 1 << 2;
const HAS_MODULES = 1 << 3;
const HAS_MEMORY_MAP = 1 << 6;

const Tag = struct({ type: "u32", size: "u32" });
enum TagType {
  End = 0,
  CommandLine = 1,
  Module = 3,
  MemoryMap = 6,
}

const MapEntry = struct({ base: "u64", length: "u64", type: "u32" });

/** Version 2 has the text itself where version 1 has its address. */
const ModuleEntry = struct({ start: "u32", end: "u32", commandLine: "u32", reserved: "u32" });

function readText(address: bigint): string {
  let text = "";
  for (let at = address; address !== 0n && read8(at) !== 0; at++) {
    text += String.fromCharCode(read8(at));
  }
  return text;
}

function readRegion(address: bigint): Region {
  const { base, length, type } = MapEntry.at(address);
  const isKnown = type >= RegionType.Usable && type <= RegionType.Defective;
  return {
    start: physical(base),
    end: physical(base + length),
    type: isKnown ? type : RegionType.Reserved,
  };
}

function readModule(address: bigint, text: bigint): Module {
  const { start, end } = ModuleEntry.at(address);
  return {
    start: physical(BigInt(start)),
    end: physical(BigInt(end)),
    commandLine: readText(text),
  };
}

/** A fixed structure. Each entry of its map comes after a word that gives the entry's size. */
function readVersion1(address: bigint, into: BootInformation): void {
  const { flags, commandLine, moduleCount, moduleList, mapAddress, mapLength } = Multiboot1.at(
    address,
  );
  if (flags & HAS_COMMAND_LINE) into.commandLine = readText(BigInt(commandLine));
  for (let index = 0; flags & HAS_MODULES && index < moduleCount; index++) {
    const entry = BigInt(moduleList + index * ModuleEntry.size);
    into.modules.push(readModule(entry, BigInt(ModuleEntry.at(entry).commandLine)));
  }
  if (!(flags & HAS_MEMORY_MAP)) return;
  for (
    let at = BigInt(mapAddress);
    at < BigInt(mapAddress + mapLength);
    at += BigInt(read32(at) + 4)
  ) {
    into.memoryMap.push(readRegion(at + 4n));
  }
}

/** A list of tags, each aligned to 8 bytes. The map's tag gives the size of its entries. */
function readVersion2(address: bigint, into: BootInformation): void {
  for (
    let at = address + 8n;
    Tag.at(at).type !== TagType.End;
    at += BigInt(Tag.at(at).size + 7 & ~7)
  ) {
    const { type, size } = Tag.at(at);
    if (type === TagType.CommandLine) into.commandLine = readText(at + 8n);
    if (type === TagType.Module) into.modules.push(readModule(at + 8n, at + 16n));
    if (type !== TagType.MemoryMap) continue;
    for (let entry = at + 16n; entry < at + BigInt(size); entry += BigInt(read32(at + 8n))) {
      into.memoryMap.push(readRegion(entry));
    }
  }
}

/** Must be called while the boot page tables still map low memory. */
export function readBootInformation(): BootInformation {
  const magic = read32(symbolAddress("multiboot_magic"));
  const address = BigInt(read32(symbolAddress("multiboot_information")));
  const multibootVersion = magic === MULTIBOOT1_LOADER
    ? 1
    : magic === MULTIBOOT2_LOADER
    ? 2
    : panic("the kernel was not started by a Multiboot loader");
  const information: BootInformation = {
    multibootVersion,
    commandLine: "",
    memoryMap: [],
    modules: [],
  };
  (multibootVersion === 1 ? readVersion1 : readVersion2)(address, information);
  if (information.memoryMap.length === 0) panic("the boot loader gave no memory map");
  information.memoryMap.sort((a, b) => a.start < b.start ? -1 : 1);
  return information;
}
