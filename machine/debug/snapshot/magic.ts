/** How a snapshot file is told from a boot image. This is a light import. */

import { hasMagic } from "../../firmware/bytes.ts";

/** The line ends show a transfer that has taken the file for text. */
export const MAGIC = "LONGMODE SNAP\r\n\0";

/** Whether the first bytes of a file are those of a snapshot. */
export function isSnapshot(head: Uint8Array): boolean {
  return hasMagic(head, 0, MAGIC);
}
