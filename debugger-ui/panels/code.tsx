/** Where the machine is: source beside disassembly, above the call stack and the locals. */

import { useState } from "preact/hooks";
import { position } from "../app/format.ts";
import { useQuery } from "../app/query.ts";
import { useStore } from "../app/store.ts";
import { Note } from "../app/widgets.tsx";
import { Disassembly } from "./disassembly.tsx";
import { Search } from "./search.tsx";
import { Source } from "./source.tsx";
import { CallStack, Locals } from "./stack.tsx";

/** From this width of window on, there is room for both listings. */
const WIDE = 1600;

export function Code() {
  const running = useStore((state) => state.status.running);
  const chosen = useStore((state) => state.code);
  const index = useStore((state) => state.frame);
  const [beside, setBeside] = useState(innerWidth >= WIDE);
  // A running machine is asked again only until its stack has source to show.
  const [found, setFound] = useState(false);
  const frames = useQuery("stack.trace", { limit: 200 }, found ? "stop" : "live").data?.frames ??
    [];
  const frame = frames.at(index);
  if (found !== frames.some(({ file }) => file)) setFound(!found);

  // Until the first stop, the kernel's main function says more than wherever it happened to be.
  const [hasStopped, setHasStopped] = useState(false);
  if (!running && !hasStopped) setHasStopped(true);
  const main = frames.find((each) => each.file && /main$/.test(each.function ?? ""));
  const view = chosen ?? (hasStopped ? frame : main ?? frame);
  const file = view?.file ?? null;
  const source = useQuery("source.read", file ? { file } : null, "image");
  const here = running ? undefined : frame;
  return (
    <>
      <div class="bar">
        <Search />
        <span class="place" title={file ?? ""}>
          {view?.file && position({ file, line: view.line ?? 1 })}
        </span>
        <label>
          <input type="checkbox" checked={beside} onChange={() => setBeside(!beside)} /> Disassembly
        </label>
      </div>
      {source.error && <Note>{source.error}</Note>}
      <div class="listings grow">
        {source.data && (
          <Source
            source={source.data}
            shown={view?.line ?? 1}
            current={here?.file === file ? here?.line : null}
          />
        )}
        {(beside || !file || source.error) && (
          <Disassembly around={view?.address} current={here?.address} />
        )}
      </div>
      {!running && (
        <div class="context">
          <CallStack frames={frames} />
          <Locals />
        </div>
      )}
    </>
  );
}
