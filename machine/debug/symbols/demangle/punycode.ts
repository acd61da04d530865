/** Punycode (RFC 3492), in which v0 symbols spell identifiers that are not ASCII. */

const DIGITS = "abcdefghijklmnopqrstuvwxyz0123456789";
const [BASE, T_MIN, T_MAX, SKEW, DAMP] = [36, 1, 26, 38, 700];

/** Rust puts `_` where the standard has `-`. Undefined if the text is malformed. */
export function decodePunycode(text: string): string | undefined {
  const split = text.lastIndexOf("_");
  const output = [...text.slice(0, Math.max(0, split))];
  let [code, bias, index] = [128, 72, 0];
  for (let at = split + 1, first = true; at < text.length; first = false) {
    let delta = 0;
    for (let weight = 1, k = BASE;; k += BASE) {
      const digit = DIGITS.indexOf(text[at++]);
      if (digit < 0) return undefined;
      delta += digit * weight;
      const threshold = Math.min(T_MAX, Math.max(T_MIN, k - bias));
      if (digit < threshold) break;
      weight *= BASE - threshold;
    }
    const places = output.length + 1;
    code += Math.floor((index + delta) / places);
    if (!(code <= 0x10ffff)) return undefined;
    index = (index + delta) % places;
    output.splice(index++, 0, String.fromCodePoint(code));
    bias = adapt(delta, places, first);
  }
  return output.join("");
}

function adapt(delta: number, places: number, first: boolean): number {
  delta = Math.floor(delta / (first ? DAMP : 2));
  delta += Math.floor(delta / places);
  let k = 0;
  for (; delta > ((BASE - T_MIN) * T_MAX) / 2; k += BASE) {
    delta = Math.floor(delta / (BASE - T_MIN));
  }
  return k + Math.floor((BASE - T_MIN + 1) * delta / (delta + SKEW));
}
