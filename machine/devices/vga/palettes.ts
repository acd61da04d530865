/** The colours that an IBM BIOS loads into the DAC, as red, green and blue levels from 0 to 63. */

/** The attribute controller's colours in text mode: the 16 of CGA among the 64 of EGA. */
// deno-fmt-ignore
export const TEXT_COLOURS: readonly number[] = [
  0, 1, 2, 3, 4, 5, 20, 7, 56, 57, 58, 59, 60, 61, 62, 63,
];

/** An EGA colour has a strong bit and a weak bit for each gun. */
function egaLevel(colour: number, gun: number): number {
  return (colour >> 2 - gun & 1) * 42 + (colour >> 5 - gun & 1) * 21;
}

/** The 768 levels of the text modes and the 16-colour modes. */
export function egaPalette(): number[] {
  const levels = Array<number>(768).fill(0);
  for (let i = 0; i < 3 * 64; i++) levels[i] = egaLevel(Math.floor(i / 3), i % 3);
  return levels;
}

/** The 768 levels of mode 13h: 16 colours, 16 greys, nine wheels of 24 hues, and 8 blacks. */
export function vgaPalette(): number[] {
  const greys = [0, 5, 8, 11, 14, 17, 20, 24, 28, 32, 36, 40, 45, 50, 56, 63];
  const wheels = [
    ...[[0, 16, 31, 47, 63], [31, 39, 47, 55, 63], [45, 49, 54, 58, 63]],
    ...[[0, 7, 14, 21, 28], [14, 17, 21, 24, 28], [20, 22, 24, 26, 28]],
    ...[[0, 4, 8, 12, 16], [8, 10, 12, 14, 16], [11, 12, 13, 15, 16]],
  ];
  // Round a wheel each gun rises, stays up, falls and stays down.
  const step = (hue: number) => Math.max(0, Math.min(hue % 24, 4, 16 - hue % 24));
  const hues = (levels: number[]) =>
    Array.from({ length: 24 }, (_, hue) => [hue, hue + 16, hue + 8].map((at) => levels[step(at)]));
  return [
    ...TEXT_COLOURS.flatMap((colour) => [0, 1, 2].map((gun) => egaLevel(colour, gun))),
    ...greys.flatMap((level) => [level, level, level]),
    ...wheels.flatMap(hues).flat(),
    ...Array<number>(3 * 8).fill(0),
  ];
}
