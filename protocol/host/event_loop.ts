/**
 * Lets the event loop work between the slices of a busy machine.
 *
 * After `setImmediate` or a message, Deno looks at standard input only on every 31st turn, and at
 * sockets and signals on every 61st. It looks at once if it has to wait, but the shortest timer
 * takes 2 ms. A digest is made on another thread, needs no permission, and takes 30 µs.
 */

const NOTHING = new Uint8Array();

/** Resolves after a turn in which the event loop has taken in what came from outside. */
export function eventLoopTurn(): Promise<unknown> {
  return crypto.subtle.digest("SHA-256", NOTHING);
}
