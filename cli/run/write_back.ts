/** Gives the images what the guest wrote to its disks, as QEMU would have done on the way. */

import type { Machine } from "../../machine/machine.ts";
import { replaceFile, writeAll } from "../../protocol/host/files.ts";
import type { Setup } from "../../protocol/host/setup.ts";

/** Each image is replaced whole, so a kill leaves it as it was or with every write. */
export function writeBack({ board, config }: Machine, { image, drives }: Setup): void {
  // A snapshot's drives bear the names of files too, which are not ours to change.
  const kept = [image?.name, ...drives.map(({ file, snapshot }) => !snapshot && file.name)];
  config.boot?.drives?.forEach(({ name }, index) => {
    const changes = board.disks[index].changes();
    if (changes.length === 0 || !kept.includes(name)) return;
    replaceFile(name, (scratch) => {
      Deno.copyFileSync(name, scratch);
      using file = Deno.openSync(scratch, { write: true });
      for (const { offset, bytes } of changes) {
        file.seekSync(offset, Deno.SeekMode.Start);
        writeAll(file, bytes);
      }
    });
  });
}
