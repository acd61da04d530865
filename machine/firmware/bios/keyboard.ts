/** IRQ 1, which turns set-1 scancodes into keystrokes of a US layout, and INT 16h, which gives them. */

import type { Call } from "./call.ts";
import { DATA_AREA } from "./data_area.ts";
import type { Platform } from "./platform.ts";
import { ENTRY } from "./rom.ts";
import { receiveFromConsole } from "./serial.ts";

/** The characters of the keys, by scancode. */
const PLAIN = "\0\x1b1234567890-=\b\tqwertyuiop[]\r\0asdfghjkl;'`\0\\zxcvbnm,./\0*\0 ";
const SHIFTED = '\0\x1b!@#$%^&*()_+\b\0QWERTYUIOP{}\r\0ASDFGHJKL:"~\0|ZXCVBNM<>?\0*\0 ';
const KEYPAD = "789-456+1230.";

const KEY = { ENTER: 0x1c, SLASH: 0x35, F1: 0x3b, HOME: 0x47, DELETE: 0x53, F11: 0x57 } as const;
const FLAG = { SHIFT: 0x03, CTRL: 0x04, ALT: 0x08, NUM: 0x20, CAPS: 0x40 } as const;
/** A menu that polls until its timeout then takes about as long on the wall clock as it says. */
const EMPTY_POLL_NANOSECONDS = 50_000;
const [AFTER_E1, AFTER_E0] = [1, 2];
const SHIFT_KEYS: Record<number, number> = { 0x36: 1, 0x2a: 2 };
/** The bit of each among the keys held: the left one's in `keysHeld`, the right one's two higher. */
const CTRL_AND_ALT: Record<number, number> = { 0x1d: 1, 0x38: 2 };
const LOCK_KEYS: Record<number, number> = { 0x46: 0x10, 0x45: FLAG.NUM, 0x3a: FLAG.CAPS };
/** The codes of the keypad's keys with Ctrl. */
const CTRL_KEYPAD = [0x77, 0x8d, 0x84, 0x8e, 0x73, 0x8f, 0x74, 0x90, 0x75, 0x91, 0x76, 0x92, 0x93];

function typewriterKey(code: number, flags: number): number | undefined {
  const isLetter = /[a-z]/.test(PLAIN[code]);
  if (flags & FLAG.ALT) return (code >= 2 && code <= 0x0d ? code + 0x76 : code) << 8;
  if (flags & FLAG.CTRL) {
    const control = { "\r": 0x0a, "\b": 0x7f, " ": 0x20, "\x1b": 0x1b }[PLAIN[code]];
    if (control) return code << 8 | control;
    const character = (/[26-]/.test(PLAIN[code]) ? SHIFTED : PLAIN)[code];
    return /[a-z@[\\\]^_]/.test(character) ? code << 8 | character.charCodeAt(0) & 0x1f : undefined;
  }
  const isShifted = Boolean(flags & FLAG.SHIFT) !== Boolean(isLetter && flags & FLAG.CAPS);
  return code << 8 | (isShifted ? SHIFTED : PLAIN).charCodeAt(code);
}

function keypadKey(code: number, flags: number, isGrey: boolean): number {
  const character = KEYPAD[code - KEY.HOME];
  if (flags & FLAG.CTRL) return CTRL_KEYPAD[code - KEY.HOME] << 8 | (isGrey ? 0xe0 : 0);
  if (isGrey) return flags & FLAG.ALT ? code + 0x50 << 8 : code << 8 | 0xe0;
  const types = "+-".includes(character) ||
    Boolean(flags & FLAG.NUM) !== Boolean(flags & FLAG.SHIFT);
  return code << 8 | (types ? character.charCodeAt(0) : 0);
}

/** The scancode and character that INT 16h gives for a pressed key, if it gives any. */
export function keystroke(code: number, flags: number, isGrey: boolean): number | undefined {
  if (isGrey && (code === KEY.ENTER || code === KEY.SLASH)) return 0xe000 | PLAIN.charCodeAt(code);
  if (code >= KEY.HOME && code <= KEY.DELETE) return keypadKey(code, flags, isGrey);
  if (isGrey || code === 0) return undefined;
  if (code < PLAIN.length) return typewriterKey(code, flags);
  const level = flags & FLAG.ALT ? 3 : flags & FLAG.CTRL ? 2 : flags & FLAG.SHIFT ? 1 : 0;
  if (code >= KEY.F1 && code < KEY.F1 + 10) return code + [0, 0x19, 0x23, 0x2d][level] << 8;
  if (code === KEY.F11 || code === KEY.F11 + 1) return 0x85 + code - KEY.F11 + 2 * level << 8;
}

function after({ bda }: Platform, position: number): number {
  return position + 2 < bda.keyBufferEnd ? position + 2 : bda.keyBufferStart;
}

function enqueue(platform: Platform, key: number): boolean {
  const { bda, memory } = platform;
  const next = after(platform, bda.keyTail);
  if (next === bda.keyHead) return false;
  memory.write16(DATA_AREA + bda.keyTail, key);
  bda.keyTail = next;
  return true;
}

/** IRQ 1. */
export function keyboardInterrupt({ platform }: Call): void {
  const { bda } = platform;
  const isKeyboardData = (platform.in(0x64) & 0x21) === 1;
  if (!isKeyboardData) return;
  const byte = platform.in(0x60);
  const [code, isPress, prefix] = [byte & 0x7f, byte < 0x80, bda.keyboardFlags];
  const withBit = (flags: number, bit: number) => isPress ? flags | bit : flags & ~bit;
  const isGrey = Boolean(prefix & AFTER_E0);
  bda.keyboardFlags &= ~(AFTER_E0 | AFTER_E1);

  if (byte === 0xe0) bda.keyboardFlags |= AFTER_E0;
  // Pause sends E1 1D 45 and E1 9D C5, which are neither Ctrl nor Num Lock.
  else if (byte === 0xe1 || prefix & AFTER_E1 && code === 0x1d) bda.keyboardFlags |= AFTER_E1;
  else if (prefix & AFTER_E1) return;
  else if (code in SHIFT_KEYS) {
    if (!isGrey) bda.shiftFlags = withBit(bda.shiftFlags, SHIFT_KEYS[code]);
  } else if (code in CTRL_AND_ALT) {
    if (isGrey) bda.keyboardFlags = withBit(bda.keyboardFlags, CTRL_AND_ALT[code] << 2);
    else bda.keysHeld = withBit(bda.keysHeld, CTRL_AND_ALT[code]);
    bda.shiftFlags = bda.shiftFlags & ~0x0c | (bda.keysHeld << 2 | bda.keyboardFlags) & 0x0c;
  } else if (code in LOCK_KEYS) {
    if (isPress && !(bda.keysHeld & LOCK_KEYS[code])) bda.shiftFlags ^= LOCK_KEYS[code];
    bda.keysHeld = withBit(bda.keysHeld, LOCK_KEYS[code]);
  } else if (byte === KEY.DELETE && bda.shiftFlags & FLAG.CTRL && bda.shiftFlags & FLAG.ALT) {
    platform.machine.end({ kind: "reset" });
  } else if (isPress) {
    const key = keystroke(code, bda.shiftFlags, isGrey);
    if (key !== undefined) enqueue(platform, key);
  }
}

/** The next keystroke. The functions of the 84-key keyboard don't tell grey keys from the rest. */
function peek(platform: Platform, isEnhanced: boolean): number | undefined {
  const { bda, memory } = platform;
  if (bda.keyHead === bda.keyTail) {
    const byte = receiveFromConsole(platform);
    if (byte === undefined) return undefined;
    const character = { 0x0a: "\r", 0x7f: "\b" }[byte] ?? String.fromCharCode(byte);
    const code = [PLAIN, SHIFTED].map((keys) => keys.indexOf(character)).find((at) => at > 0) ?? 0;
    enqueue(platform, code << 8 | character.charCodeAt(0));
  }
  const key = memory.read16(DATA_AREA + bda.keyHead);
  if (isEnhanced) return key;
  if (key >> 8 === 0xe0) return (key === 0xe02f ? KEY.SLASH : KEY.ENTER) << 8 | key & 0xff;
  return key > 0xff && (key & 0xff) === 0xe0 ? key & 0xff00 : key;
}

/** INT 16h. */
export function keyboardService(call: Call): void {
  const { platform } = call;
  const { bda } = platform;
  switch (call.ah) {
    case 0x00:
    case 0x10: {
      const key = peek(platform, call.ah === 0x10);
      if (key === undefined) return call.waitThen(ENTRY.KEYBOARD);
      bda.keyHead = after(platform, bda.keyHead);
      call.ax = key;
      return;
    }
    case 0x01:
    case 0x11: {
      const key = peek(platform, call.ah === 0x11);
      call.zero = key === undefined;
      if (key === undefined) platform.machine.clock.stall(EMPTY_POLL_NANOSECONDS);
      call.ax = key ?? call.ax;
      return;
    }
    case 0x02:
      call.al = bda.shiftFlags;
      return;
    case 0x03: // Sets the typematic rate. Repeats come from the host's keyboard.
      return;
    case 0x05:
      call.al = enqueue(platform, call.cx) ? 0 : 1;
      return;
    case 0x09: // Capabilities: the enhanced functions and the keyboard's ID.
      call.al = 0x30;
      return;
    case 0x0a:
      call.bx = 0x41ab;
      return;
    case 0x12:
      call.ax = (bda.keysHeld & 0x73 | bda.keyboardFlags & 0x0c) << 8 | bda.shiftFlags;
      return;
    default:
      // DOS and its programs probe with higher numbers for extensions and resident programs.
      if (call.ah < 0x20) call.lacks(0x16);
  }
}
