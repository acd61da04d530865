/** A finding as text for a terminal. */

import { withoutGenerics } from "../symbols/names.ts";
import type { Frame } from "../symbols/types.ts";
import type { Finding } from "./finding.ts";

/** A label, and a frame's function and place, and what happened. Plain lines have a text alone. */
interface Row {
  label: string;
  name?: string;
  place?: string;
  text: string;
}

const MOST_FRAMES = 14;
const LONGEST_NAME = 60;
const LABEL_WIDTH = 7;

/** Ends in a newline. Names and screen text come from the guest, so control codes are escaped. */
export function formatFinding(finding: Finding): string {
  const plain = (label: string, lines: (string | undefined)[]): Row[] =>
    lines.flatMap((text, i) => text === undefined ? [] : { label: i === 0 ? label : "", text });
  const rows = [
    ...backtraceRows("at", finding.at, finding.atText),
    ...backtraceRows("cause", finding.cause ?? [], finding.causeText ?? ""),
    ...plain("note", finding.details),
    ...plain("then", [finding.consequence]),
    ...plain("fix", [finding.fix]),
    ...plain("screen", finding.screen?.map((line) => `| ${line}`) ?? []),
  ];
  const widthOf = (column: "name" | "place") =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0)) + 2;
  const [names, places] = [widthOf("name"), widthOf("place")];
  const lines = rows.map(({ label, name, place = "", text }) => {
    const frame = name === undefined ? "" : name.padEnd(names) + place.padEnd(places);
    return `  ${label.padEnd(LABEL_WIDTH)}${frame}${text}`.trimEnd();
  });
  return [`${finding.title}: ${finding.message}`, ...lines].map((line) => `${escape(line)}\n`).join(
    "",
  );
}

function backtraceRows(label: string, frames: Frame[], first: string): Row[] {
  const rows: Row[] = frames.slice(0, MOST_FRAMES).map((frame, i) => ({
    label: i === 0 ? label : "",
    name: nameOf(frame),
    place: frame.file ? `${shortPath(frame.file)}${frame.line ? `:${frame.line}` : ""}` : "",
    text: [i === 0 && first, frame.interrupted && "(interrupted here)", describeRepeats(frame)]
      .filter((part) => part).join(" "),
  }));
  const hidden = frames.length - rows.length;
  return hidden > 0 ? [...rows, { label: "", text: `… and ${hidden} more` }] : rows;
}

function nameOf(frame: Frame): string {
  if (!frame.function) return `0x${frame.address.toString(16)}`;
  const name = withoutGenerics(frame.function);
  return name.length > LONGEST_NAME ? `…${name.slice(1 - LONGEST_NAME)}` : name;
}

function describeRepeats({ repeats }: Frame): string | undefined {
  if (!repeats) return undefined;
  const { frames, times } = repeats;
  return frames === 1 ? `(${times} times)` : `(these ${frames} frames ${times} times)`;
}

/** The file's name, with its folder if many files have that name. */
function shortPath(path: string): string {
  return path.split("/").slice(/\/(mod|index)\.\w+$/.test(path) ? -2 : -1).join("/");
}

function escape(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu,
    (code) => `\\u{${code.codePointAt(0)!.toString(16)}}`,
  );
}
