/** The font of VGA text mode has 256 glyphs, in the order of code page 437. */

const LOW = " ☺☻♥♦♣♠•◘○◙♂♀♪♫☼►◄↕‼¶§▬↨↑↓→←∟↔▲▼";
const HIGH = "⌂ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐" +
  "└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u00a0";
const FIRST_HIGH = 0x7f;
const BLACK_SQUARE = 0xfe;

/** The glyph for a code point, or ■ if there is none. */
export function toCodePage437(codePoint: number): number {
  if (codePoint >= 0x20 && codePoint < FIRST_HIGH) return codePoint;
  const character = String.fromCodePoint(codePoint);
  const high = HIGH.indexOf(character);
  if (high >= 0) return FIRST_HIGH + high;
  const low = LOW.indexOf(character);
  return low >= 0 ? low : BLACK_SQUARE;
}
