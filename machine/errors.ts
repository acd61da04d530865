/** Errors that the user can mend, as opposed to bugs in Longmode. */

/** A bad image, flag, file or request. The message names the cause and is shown as it is. */
export class InputError extends Error {
  override name = "InputError";
}
