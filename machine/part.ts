/** What every stateful piece of the PC offers, so that it can be checkpointed and restored. */

/** Plain data: it survives `structuredClone`, and a snapshot file can hold it. */
export type Saved =
  | null
  | boolean
  | number
  | bigint
  | string
  | Uint8Array
  | readonly Saved[]
  | { readonly [name: string]: Saved };

/**
 * A piece of the PC. Its state is keyed by name, never by position, so that a later release can
 * add a field and still open an older snapshot.
 */
export interface Part<State extends Saved = Saved> {
  /** Returns to the power-on state. */
  reset(): void;
  /** A copy of all that the guest could ever observe. Saving changes nothing. */
  save(): State;
  /** Restores a copy, and whatever derives from it, such as memory mappings. Raises no interrupt. */
  load(state: State): void;
}
