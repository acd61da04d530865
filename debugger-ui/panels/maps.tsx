/** The address space and physical memory as strips above their tables, and the TLB. */

import { useState } from "preact/hooks";
import { showMemory, showWalk } from "../app/actions.ts";
import { byteSize } from "../app/format.ts";
import { useQuery } from "../app/query.ts";
import { Address, Await, Link, Note, Table, Views } from "../app/widgets.tsx";

const MOST_ROWS = 500;

interface Band {
  address: string;
  size: number;
  kind: string;
}

interface Rights {
  writable: boolean;
  executable: boolean;
  user: boolean;
}

function rights({ writable, executable, user }: Rights): string {
  return `r${writable ? "w" : "-"}${executable ? "x" : "-"}${user ? " user" : ""}`;
}

/** Widths go by the logarithm of size, so that a page shows beside a GiB. */
function Strip({ bands, open }: { bands: Band[]; open(address: string): void }) {
  const kinds = [...new Set(bands.map(({ kind }) => kind))];
  return (
    <>
      <div class="strip" aria-hidden>
        {bands.map(({ address, size, kind }, i) => (
          <span
            key={address}
            class={`band-${kind} ${
              i > 0 && BigInt(bands[i - 1].address) + BigInt(bands[i - 1].size) !== BigInt(address)
                ? "apart"
                : ""
            }`}
            style={{ flexGrow: Math.log2(size / 2048) }}
            title={`${address}: ${byteSize(size)}, ${kind}`}
            onClick={() => open(address)}
          />
        ))}
      </div>
      <p class="legend">
        {kinds.map((kind) => (
          <span key={kind}>
            <i class={`band-${kind}`} /> {kind}
          </span>
        ))}
      </p>
    </>
  );
}

function AddressSpace() {
  const [from, setFrom] = useState<string>();
  return (
    <Await answer={useQuery("memory.map", { from })}>
      {({ ranges, next, paging }) => {
        if (paging === "off") return <Note>Paging is off: every address is physical.</Note>;
        const shown = ranges.slice(0, MOST_ROWS);
        const more = ranges[MOST_ROWS]?.address ?? next;
        const kindOf = ({ writable, executable }: Rights) =>
          executable ? (writable ? "writable-code" : "code") : writable ? "data" : "read-only";
        return (
          <>
            <Strip
              bands={shown.map((range) => ({ ...range, kind: kindOf(range) }))}
              open={showWalk}
            />
            <Table
              head={["Virtual", "Size", "Physical", "Pages", "Rights"]}
              rows={shown.map((range, i) => [
                <Address key={i} value={range.address} as="walk" />,
                byteSize(range.size),
                <Address key={i} value={range.physical} as="physical" />,
                byteSize(range.pageSize),
                rights(range),
              ])}
            />
            {more && <Link onClick={() => setFrom(more)}>Go on from {more}</Link>}
          </>
        );
      }}
    </Await>
  );
}

function PhysicalMemory() {
  return (
    <Await answer={useQuery("memory.physicalMap", {})}>
      {({ ranges }) => (
        <>
          <Strip bands={ranges} open={(address) => showMemory(address, "physical")} />
          <Table
            head={["Physical", "Size", "Holds"]}
            rows={ranges.map((
              { address, size, kind },
            ) => [
              <Address key={address} value={address} as="physical" />,
              byteSize(size),
              kind === "ram" ? "RAM, all zeros" : kind,
            ])}
          />
        </>
      )}
    </Await>
  );
}

function Tlb() {
  return (
    <Await answer={useQuery("memory.tlb", {})}>
      {({ entries }) => (
        <>
          <Note>
            {entries.length}{" "}
            entries{entries.length > MOST_ROWS && `; the first ${MOST_ROWS}`}. Stale ones come
            first.
          </Note>
          <Table
            head={["For", "Virtual", "Physical", "Rights", ""]}
            rows={entries.toSorted((a, b) => +b.stale - +a.stale).slice(0, MOST_ROWS).map((
              entry,
              i,
            ) => [
              entry.kind,
              <Address key={i} value={entry.address} as="walk" />,
              <Address key={i} value={entry.physical} as="physical" />,
              rights(entry),
              entry.stale && <em key={i}>stale</em>,
            ])}
          />
        </>
      )}
    </Await>
  );
}

export function Maps() {
  return (
    <Views
      label="Maps"
      views={{ "Address space": AddressSpace, "Physical memory": PhysicalMemory, "TLB": Tlb }}
    />
  );
}
