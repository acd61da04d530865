/**
 * What all chips share: state as one record of plain data, so that saving it is a copy. A
 * `Uint8Array` in that state is never changed in place, which lets checkpoints share it.
 */

import type { Machine } from "../machine.ts";
import type { Part, Saved } from "../part.ts";

/** A decoded value for the debugger. It survives JSON. */
export type Decoded = null | boolean | number | string | Decoded[] | Inspection;
/** A chip's registers and what they mean, by the names of its data sheet. */
export type Inspection = { [name: string]: Decoded };

/** The parts of the machine that chips are wired to. */
export type Host = Pick<Machine, "clock" | "ports" | "memory" | "cpu" | "end" | "lacks">;

function copy<T extends Saved>(value: T): T {
  if (typeof value !== "object" || value === null || value instanceof Uint8Array) return value;
  if (Array.isArray(value)) {
    return (typeof value[0] === "object" ? value.map(copy) : value.slice()) as Saved as T;
  }
  const result: Record<string, Saved> = {};
  for (const name in value) result[name] = copy((value as Record<string, Saved>)[name]);
  return result as T;
}

/** A device with state. */
export abstract class Chip<State extends { [name: string]: Saved }> implements Part<State> {
  protected state: State;
  readonly #powerOn: () => State;

  constructor(powerOn: () => State) {
    this.#powerOn = powerOn;
    this.state = powerOn();
  }

  reset(): void {
    this.state = this.#powerOn();
    this.restored();
  }

  save(): State {
    return copy(this.state);
  }

  /** A field that an older snapshot lacks gets its power-on value. */
  load(state: State): void {
    this.state = { ...this.#powerOn(), ...copy(state) };
    this.restored();
  }

  /** Decodes the state, and changes nothing. */
  abstract inspect(): Inspection;

  /** Rebuilds what derives from the state, such as memory mappings. */
  protected restored(): void {}
}
