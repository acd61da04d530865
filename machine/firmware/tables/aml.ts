/** Encodes the little of ACPI Machine Language that the DSDT needs. */

/** Encoded AML. */
export type Aml = number[];

const ascii = (text: string): Aml => [...text].map((character) => character.charCodeAt(0));

const littleEndian = (size: number, ...values: number[]): Aml =>
  values.flatMap((value) => Array.from({ length: size }, (_, i) => value >>> (8 * i) & 0xff));

/** Prefixes a body with its PkgLength, which counts itself. */
function sized(body: Aml): Aml {
  if (body.length + 1 < 0x40) return [body.length + 1, ...body];
  const length = body.length + 2;
  return [0x40 | length & 15, length >> 4, ...body];
}

/** An integer of up to 32 bits. */
export function integer(value: number): Aml {
  if (value <= 1) return [value];
  return value <= 0xff ? [0x0a, value] : [0x0c, ...littleEndian(4, value)];
}

/** The compressed form of the EISA ID "PNP" and four hexadecimal digits. */
export function pnpId(product: number): Aml {
  return [0x0c, 0x41, 0xd0, product >> 8, product & 0xff];
}

/** `Name (id, value)`. */
export function name(id: string, value: Aml): Aml {
  return [0x08, ...ascii(id), ...value];
}

/** `Package () { elements }`. */
export function pack(...elements: Aml[]): Aml {
  return [0x12, ...sized([elements.length, ...elements.flat()])];
}

/** `Scope (id) { body }`. */
export function scope(id: string, ...body: Aml[]): Aml {
  return [0x10, ...sized([...ascii(id), ...body.flat()])];
}

/** `Device (id) { body }`. */
export function device(id: string, ...body: Aml[]): Aml {
  return [0x5b, 0x82, ...sized([...ascii(id), ...body.flat()])];
}

/** `Name (_CRS, ResourceTemplate () { descriptors })`. */
export function resources(...descriptors: Aml[]): Aml {
  const bytes = [...descriptors.flat(), 0x79, 0];
  return name("_CRS", [0x11, ...sized([...integer(bytes.length), ...bytes])]);
}

/** Ports that a device decodes. */
export function io(port: number, count: number): Aml {
  return [0x47, 1, ...littleEndian(2, port, port), 1, count];
}

/** An ISA interrupt line. */
export function irq(line: number): Aml {
  return [0x22, ...littleEndian(2, 1 << line)];
}

/** Memory that a device decodes. */
export function fixedMemory(address: number, length: number): Aml {
  return [0x86, 9, 0, 0, ...littleEndian(4, address, length)];
}

/** A range of memory, ports or bus numbers that a bridge passes on. */
export function window(space: "memory" | "io" | "bus", first: number, last: number): Aml {
  const [size, tag, type, flags] = {
    memory: [4, 0x87, 0, 1],
    io: [2, 0x88, 1, 3],
    bus: [2, 0x88, 2, 0],
  }[space];
  const FIXED_PRODUCER = 0x0c;
  const range = littleEndian(size, 0, first, last, 0, last - first + 1);
  return [tag, ...littleEndian(2, 3 + range.length), type, FIXED_PRODUCER, flags, ...range];
}
