/** Seeded operands, most of them at or near an edge. */

/** The bits of exponent and of fraction, by size in bytes. */
const FIELDS: Record<number, [number, number]> = { 4: [8, 23], 8: [11, 52], 10: [15, 63] };
/** Exponents at which some format, integer or function ends. */
const LIMITS = [15, 23, 24, 30, 31, 32, 52, 53, 59, 62, 63, 64, 127, 128, 1023, 1024, 14];
const UNDERFLOWS = [-126, -127, -149, -150, -1022, -1023, -1074, -1075, -63, -64, -32];

export class Values {
  #state: number;

  constructor(seed: number) {
    this.#state = seed;
  }

  /** From 0 up to a limit of at most 2 ** 32, by Mulberry32. */
  below(limit: number): number {
    let t = this.#state = this.#state + 0x6d2b79f5 | 0;
    t = Math.imul(t ^ t >>> 15, t | 1);
    t ^= t + Math.imul(t ^ t >>> 7, t | 61);
    return ((t ^ t >>> 14) >>> 0) % limit;
  }

  oneIn(count: number): boolean {
    return this.below(count) === 0;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  bits(count: number): bigint {
    return BigInt.asUintN(count, BigInt(this.below(2 ** 32)) << 32n | BigInt(this.below(2 ** 32)));
  }

  integer(bytes: number): bigint {
    const width = 8 * bytes;
    const kind = this.below(8);
    if (kind < 2) return this.bits(width);
    let value = BigInt(this.below(kind === 2 ? 70 : 3) - 1);
    if (kind === 3) value += 1n << BigInt(this.below(width));
    if (kind === 4 || kind === 5) {
      value += 1n << BigInt(this.pick([7, 8, 15, 16, 31, 32, 63]) % width);
    }
    if (kind === 6) value = this.bits(this.below(width) + 1);
    return BigInt.asUintN(width, this.oneIn(4) ? -value : value);
  }

  /** The bits of a float. A `calm` one is zero or of middling size, as most in real programs are. */
  float(bytes: number, calm: boolean): bigint {
    const [exponentBits, width] = FIELDS[bytes];
    const highest = 2 ** exponentBits - 1;
    const bias = highest >> 1;
    const exponents = [
      bias + this.below(8) - 4,
      bias + this.below(70) - 30,
      bias + this.pick(LIMITS),
      bias + this.pick(UNDERFLOWS),
      this.pick([0, highest]),
      this.pick([0, 1, 2, highest - 1, highest - 2, bias >> 1, bias + (bias >> 1), width]),
      this.below(highest),
    ];
    let exponent = Math.max(0, Math.min(exponents[this.below(calm ? 2 : 7)], highest));
    const cut = BigInt(this.pick([this.below(width), width - 2, width - 24, width - 53]) % width);
    const place = cut < 0n ? 0n : cut;
    const shapes = [0n, -1n, this.bits(width), this.bits(width), this.bits(width) << place];
    let fraction = this.pick([...shapes, -1n << place, 1n << place]);
    if (this.oneIn(12)) [exponent, fraction] = [0, 0n];
    fraction = BigInt.asUintN(width, fraction);
    const head = BigInt(this.below(2) << exponentBits | exponent);
    if (bytes < 10) return head << BigInt(width) | fraction;
    const hasIntegerBit = (exponent !== 0) !== (!calm && this.oneIn(exponent ? 30 : 6));
    return head << 64n | (hasIntegerBit ? 1n << 63n : 0n) | fraction;
  }

  /** Fills bytes with lanes, and repeats a recent one now and then so that some are equal. */
  fill(bytes: Uint8Array, lane: number, make: () => bigint): void {
    for (let at = 0; at + lane <= bytes.length; at += lane) {
      const back = this.pick([lane, 16]);
      if (at >= back && this.oneIn(5)) bytes.copyWithin(at, at - back, at - back + lane);
      else put(bytes.subarray(at, at + lane), make());
    }
  }
}

/** Writes a little-endian number. */
export function put(bytes: Uint8Array, value: bigint): void {
  for (let i = 0; i < bytes.length; i += 4, value >>= 32n) {
    const word = Number(value & 0xffffffffn);
    for (let n = 0; n < 4; n++) bytes[i + n] = word >> 8 * n;
  }
}

/** Reads a little-endian number. */
export function get(bytes: Uint8Array): bigint {
  return bytes.reduceRight((value, byte) => value << 8n | BigInt(byte), 0n);
}
