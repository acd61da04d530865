/** One source file, highlighted, with breakpoints in the gutter. */

import { useEffect, useMemo, useRef } from "preact/hooks";
import type { Result } from "../../protocol/client/mod.ts";
import { highlight } from "../app/highlight.ts";
import { useStore } from "../app/store.ts";
import { Gutter, reveal } from "../app/widgets.tsx";

interface Props {
  source: Result<"source.read">;
  /** The line to bring into sight, and the one that the machine is at. */
  shown: number;
  current?: number | null;
}

export function Source({ source, shown, current }: Props) {
  const { file, text, linesWithCode } = source;
  const breakpoints = useStore((state) => state.breakpoints).filter((each) => each.file === file);
  const list = useRef<HTMLDivElement>(null);
  // The same nodes on each render let Preact pass over the text.
  const lines = useMemo(
    () =>
      highlight(text).map((tokens, i) => (
        <code key={i}>
          {tokens.map(({ kind, text }, j) =>
            kind ? <span key={j} class={kind}>{text}</span> : text
          )}
        </code>
      )),
    [text],
  );
  const hasCode = useMemo(() => new Set(linesWithCode), [linesWithCode]);
  useEffect(() => reveal(list.current?.children[shown - 1]), [source, shown, current]);
  return (
    <div class="scroll listing source" ref={list} role="region" aria-label="Source" tabIndex={0}>
      {lines.map((code, i) => {
        const line = i + 1;
        const ids = breakpoints.filter((each) =>
          each.line === line
        ).map(({ id }) =>
          id
        );
        return (
          <div
            key={line}
            class={line === shown ? "shown" : undefined}
            aria-current={line === current ? "step" : undefined}
          >
            {hasCode.has(line)
              ? <Gutter at={`${file}:${line}`} label={`line ${line}`} ids={ids} />
              : <span class="gutter" />}
            <span class="line-number">{line}</span>
            {code}
          </div>
        );
      })}
    </div>
  );
}
