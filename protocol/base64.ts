/** Bytes as the protocol spells them. It serves in browsers too, where `toBase64` is still new. */

/** `String.fromCharCode` takes its bytes as arguments, and the stack holds only so many. */
const STRIDE = 0x2000;

/** Spells bytes in base64. */
export function toBase64(bytes: Uint8Array): string {
  if (typeof bytes.toBase64 === "function") return bytes.toBase64();
  let binary = "";
  for (let at = 0; at < bytes.length; at += STRIDE) {
    binary += String.fromCharCode(...bytes.subarray(at, at + STRIDE));
  }
  return btoa(binary);
}

/** Reads base64. Throws if the text is something else. */
export function fromBase64(text: string): Uint8Array {
  if (typeof Uint8Array.fromBase64 === "function") return Uint8Array.fromBase64(text);
  return Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
}
