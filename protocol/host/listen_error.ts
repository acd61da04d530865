/** Says why a port could not be had. */

import { InputError } from "../../machine/errors.ts";

/** A port that another program holds. */
export class BusyPort extends InputError {}

/** The error to show for one from `listen`, Deno's or Node's. `flag` chooses the port. */
export function listenError(error: unknown, host: string, port: number, flag: string): InputError {
  const { code, message } = error as Error & { code?: string };
  if (code === "EADDRINUSE") {
    return new BusyPort(
      `port ${port} is in use, perhaps by another Longmode. Stop that, or pick another with ${flag}.`,
    );
  }
  return new InputError(`can't listen on ${host}, port ${port}: ${message}.`);
}
