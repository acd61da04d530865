/** The JUnit XML that CI services read: a suite for each kernel, with the tests that it printed. */

import { plain, withoutColours } from "../terminal.ts";
import type { Verdict } from "./trial.ts";

interface Case {
  name: string;
  failure: string | null;
}

/** XML has no way at all to hold most control characters, or U+FFFE and U+FFFF. */
const escaped = (text: string) =>
  plain(withoutColours(text)).replace(/[\ufffe\uffff]/g, "\ufffd")
    .replace(/[<>&"]/g, (special) => `&#${special.charCodeAt(0)};`);

/** The tests that a kernel printed as `name... [ok]`, and the kernel itself where they don't tell all. */
export function casesOf({ name, failure, output }: Verdict): Case[] {
  const lines = withoutColours(output).matchAll(/^(.{1,500}?)\.\.\.\s*\[(ok|failed)\]/gm);
  const cases = [...lines].map(([, name, result]) => (
    { name: name.trim(), failure: result === "ok" ? null : failure }
  ));
  const isTold = failure ? cases.some((each) => each.failure) : cases.length > 0;
  return isTold ? cases : [...cases, { name, failure }];
}

function counts(cases: Case[], seconds: number): string {
  const failures = cases.filter(({ failure }) => failure).length;
  return `tests="${cases.length}" failures="${failures}" time="${seconds.toFixed(3)}"`;
}

function suite(verdict: Verdict): string[] {
  const cases = casesOf(verdict);
  const suiteName = escaped(verdict.name);
  return [
    `  <testsuite name="${suiteName}" ${counts(cases, verdict.seconds)}>`,
    ...cases.map(({ name, failure }) => {
      const opening = `    <testcase classname="${suiteName}" name="${escaped(name)}"`;
      if (!failure) return `${opening}/>`;
      const details = escaped(verdict.findings);
      return `${opening}><failure message="${escaped(failure)}">${details}</failure></testcase>`;
    }),
    `    <system-out>${escaped(verdict.output)}</system-out>`,
    `    <system-err>${escaped(verdict.findings)}</system-err>`,
    "  </testsuite>",
  ];
}

/** The text of the file. */
export function junit(verdicts: readonly Verdict[]): string {
  const seconds = verdicts.reduce((sum, { seconds }) => sum + seconds, 0);
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name="longmode" ${counts(verdicts.flatMap(casesOf), seconds)}>`,
    ...verdicts.flatMap(suite),
    "</testsuites>\n",
  ].join("\n");
}
