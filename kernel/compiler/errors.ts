/** The error for a program that does not type-check or that leaves the language subset. */

/** Where a program is at fault, why, and what to write instead. */
export interface Problem {
  /** An absolute path. */
  file: string;
  /** Counted from 1. It is 0 when the fault is the file as a whole. */
  line: number;
  column: number;
  /** The text of that line. */
  excerpt: string;
  reason: string;
  wayOut: string;
}

/** Source text must not be able to drive the terminal that shows it. */
function plain(text: string): string {
  return text.replace(/[^\P{Cc}\n]/gu, " ");
}

function describe({ file, line, column, excerpt, reason, wayOut }: Problem): string {
  if (line === 0) return plain(`${file}: ${reason}\n  fix: ${wayOut}`);
  const from = Math.max(0, column - 80);
  const gutter = " ".repeat(String(line).length);
  return plain([
    `${file}:${line}:${column}: ${reason}`,
    `  ${line} | ${excerpt.slice(from, from + 160)}`,
    `  ${gutter} | ${" ".repeat(column - 1 - from)}^`,
    `  fix: ${wayOut}`,
  ].join("\n"));
}

/** A fault in the user's program. Its `message` is ready to print. */
export class CompileError extends Error {
  override name = "CompileError";
  /** The files that had been read, so that a watcher knows when to try again. */
  sources: string[] = [];

  constructor(readonly problem: Problem) {
    super(describe(problem));
  }
}

/** An error about a file as a whole. */
export function fileError(file: string, reason: string, wayOut: string): CompileError {
  return new CompileError({ file, line: 0, column: 0, excerpt: "", reason, wayOut });
}
