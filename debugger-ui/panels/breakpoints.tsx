/** All that can stop the machine: places in the code, memory, exceptions, IRQs and ports. */

import { useRef, useState } from "preact/hooks";
import type { BreakpointRecord } from "../../protocol/client/mod.ts";
import { act, showCode } from "../app/actions.ts";
import { hex, position, vectorName } from "../app/format.ts";
import { useStore } from "../app/store.ts";
import { Entry, Link, Note, Select, Table } from "../app/widgets.tsx";

const KINDS = {
  "code": { example: "kmain or main.rs:12", params: (at: string) => ({ at }) },
  "write": { example: "A symbol or address", params: (watch: string) => ({ watch }) },
  "read": {
    example: "A symbol or address",
    params: (watch: string) => ({ watch, access: "read" as const }),
  },
  "exception": { example: "A vector, such as 14", params: (vector: string) => ({ vector }) },
  "IRQ": { example: "1 for the keyboard", params: (irq: string) => ({ irq }) },
  "port": { example: "0x3f8", params: (port: string) => ({ port }) },
};
type Kind = keyof typeof KINDS;

/** Double fault, general protection and page fault. */
const USUAL_VECTORS = [8, 13, 14];

function What({ breakpoint }: { breakpoint: BreakpointRecord }) {
  const { at, watch, access, vector, irq, port, addresses, file, line } = breakpoint;
  if (at) {
    return (
      <Link title={at} onClick={() => showCode({ address: addresses[0], file, line })}>
        {position(breakpoint) || at}
      </Link>
    );
  }
  if (watch) return <>{access} of {watch}</>;
  return (
    <>
      {vector !== undefined
        ? vectorName(vector)
        : irq !== undefined
        ? `IRQ ${irq}`
        : `port ${hex(port!)}`}
    </>
  );
}

export function Breakpoints() {
  const breakpoints = useStore((state) => state.breakpoints);
  const [kind, setKind] = useState<Kind>("code");
  const condition = useRef<HTMLInputElement>(null);
  const add = (text: string) =>
    act("breakpoints.add", {
      ...KINDS[kind].params(text),
      condition: condition.current!.value.trim() || undefined,
    });
  return (
    <>
      <Entry label="Where to stop" placeholder={KINDS[kind].example} button="Add" onSubmit={add}>
        <Select
          label="Kind of breakpoint"
          options={Object.keys(KINDS) as Kind[]}
          value={kind}
          onChange={(next) => setKind(next)}
        />
        <input
          ref={condition}
          aria-label="Condition"
          placeholder="Only if, such as rdi == 3"
          spellcheck={false}
        />
      </Entry>
      <div class="bar">
        Stop on
        {USUAL_VECTORS.map((vector) => {
          const id = breakpoints.find((each) => each.vector === vector)?.id;
          const toggle = () =>
            id === undefined
              ? act("breakpoints.add", { vector })
              : act("breakpoints.remove", { id });
          return (
            <label key={vector}>
              <input type="checkbox" checked={id !== undefined} onChange={toggle} />{" "}
              {vectorName(vector)}
            </label>
          );
        })}
      </div>
      <div class="scroll grow padded">
        {breakpoints.length === 0
          ? <Note>There are none. You can also click left of a line of code.</Note>
          : (
            <Table
              head={["Stops at", "Only if", "Hits", ""]}
              rows={breakpoints.map((breakpoint) => [
                <What key={breakpoint.id} breakpoint={breakpoint} />,
                breakpoint.condition,
                breakpoint.hits,
                <Link
                  key={breakpoint.id}
                  onClick={() => act("breakpoints.remove", { id: breakpoint.id })}
                >
                  Remove
                </Link>,
              ])}
            />
          )}
      </div>
    </>
  );
}
