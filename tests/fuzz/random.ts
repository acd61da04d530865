/** A small seeded generator, so that a failing case can be run again from its number. */

export class Random {
  #state: number;

  constructor(seed: number) {
    this.#state = Math.imul(seed, 0x2c1b3c6d);
  }

  /** 32 bits: a Weyl sequence through an integer hash. */
  word(): number {
    let x = this.#state = this.#state + 0x9e3779b9 | 0;
    x = Math.imul(x ^ x >>> 16, 0x21f0aaad);
    x = Math.imul(x ^ x >>> 15, 0x735a2d97);
    return (x ^ x >>> 15) >>> 0;
  }

  below(limit: number): number {
    return this.word() % limit;
  }

  oneIn(odds: number): boolean {
    return this.below(odds) === 0;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  bytes(length: number): Uint8Array {
    return new Uint8Array(length).map(() => this.word());
  }

  /** 32 bits that are often small, or on the edge of a power of two. */
  edgy(): number {
    const power = 2 ** this.below(33);
    return this.pick([
      this.below(4),
      this.below(256),
      power,
      power - 1,
      -this.below(16),
      this.word(),
    ]) >>> 0;
  }
}
