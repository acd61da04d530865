/** Host files: errors that name the cause, and writes that a kill can't leave half done. */

import { InputError } from "../../machine/errors.ts";
import { type ByteSource, sourceOf } from "../../machine/firmware/media.ts";

/** A disk up to this size is read whole, so that rebuilding its file can't disturb the machine. */
const READ_WHOLE = 32 << 20;

function reasonOf(error: unknown): string {
  if (error instanceof Deno.errors.NotFound) return "no such file or folder";
  if (error instanceof Deno.errors.IsADirectory) return "it is a folder";
  if (error instanceof Deno.errors.PermissionDenied) return "permission denied";
  return (error instanceof Error ? error.message : String(error)).replace(/ \(os error.*/s, "");
}

/** Does something to a file, and turns a failure into an `InputError` that names it. */
export function withFile<T>(verb: "read" | "write", path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(`can't ${verb} ${path}: ${reasonOf(error)}.`);
  }
}

/** What is at a path, if anything. */
export function statOf(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch {
    return undefined;
  }
}

/** Fills `bytes` from the file's position, as far as the file goes. */
function readInto(file: Deno.FsFile, bytes: Uint8Array): Uint8Array {
  for (
    let at = 0, count: number | null = 0;
    at < bytes.length && count !== null;
    at += count ?? 0
  ) {
    count = file.readSync(bytes.subarray(at));
  }
  return bytes;
}

/** Writes all of `bytes`. */
export function writeAll(file: { writeSync(bytes: Uint8Array): number }, bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length;) at += file.writeSync(bytes.subarray(at));
}

/** Closes the file of a source that no machine uses any more. */
const openFiles = new FinalizationRegistry<Deno.FsFile>((file) => file.close());

/** Opens an image. A large one is read as the guest asks for it. */
export function openSource(path: string): ByteSource {
  return withFile("read", path, () => {
    const { size, isFile, isDirectory } = Deno.statSync(path);
    if (isDirectory) throw new Deno.errors.IsADirectory();
    if (!isFile) throw new Error("it is a device or a pipe, so copy the image to a file first");
    if (size <= READ_WHOLE) return sourceOf(Deno.readFileSync(path));
    const file = Deno.openSync(path);
    const source = {
      size,
      read(offset: number, length: number) {
        file.seekSync(offset, Deno.SeekMode.Start);
        return readInto(file, new Uint8Array(length));
      },
    };
    openFiles.register(source, file);
    return source;
  });
}

/**
 * Replaces a file by one that `fill` makes beside it, at the path that it is given. Whenever the
 * process dies, the file is the old one or the new one.
 */
export function replaceFile(path: string, fill: (scratch: string) => void): void {
  withFile("write", path, () => {
    const target = statOf(path) ? Deno.realPathSync(path) : path;
    const scratch = `${target}.${crypto.randomUUID().slice(0, 8)}.part`;
    try {
      fill(scratch);
      using file = Deno.openSync(scratch, { write: true });
      file.syncSync();
      Deno.renameSync(scratch, target);
    } finally {
      if (statOf(scratch)) Deno.removeSync(scratch);
    }
  });
}
