/** An address split into its indices and walked through the tables, with the refusing entry marked. */

import type { Result } from "../../protocol/client/mod.ts";
import { showWalk } from "../app/actions.ts";
import { byteSize, hex } from "../app/format.ts";
import { useQuery } from "../app/query.ts";
import { useStore } from "../app/store.ts";
import { Address, Await, Entry, Note } from "../app/widgets.tsx";

type Walk = Result<"memory.translate">;

/** The fields of an address, from the top: a name and a width in bits. */
const FIELDS: Record<Walk["paging"], [string, number][]> = {
  "off": [],
  "32-bit": [["PD", 10], ["PT", 10], ["offset", 12]],
  "pae": [["PDPT", 2], ["PD", 9], ["PT", 9], ["offset", 12]],
  "4-level": [["PML4", 9], ["PDPT", 9], ["PD", 9], ["PT", 9], ["offset", 12]],
};

const [FAULT_WRITE, FAULT_USER, FAULT_FETCH] = [2, 4, 16];

/** Which step refuses, and why. `errorCode` is that of a page fault at this address, or 0. */
function refusal({ outcome, steps }: Walk, errorCode: number): [number, string] | null {
  if (outcome === "not-present") return [steps.length - 1, "not present"];
  if (outcome === "reserved-bit") return [steps.length - 1, "a reserved bit is set"];
  const rules = [[FAULT_USER, 2n, 0n, "not for ring 3"], [FAULT_WRITE, 1n, 0n, "not writable"], [
    FAULT_FETCH,
    63n,
    1n,
    "not executable",
  ]] as const;
  for (const [access, bit, bad, why] of rules) {
    const index = steps.findIndex(({ entry }) => (BigInt(entry) >> bit & 1n) === bad);
    if (errorCode & access && index >= 0) return [index, why];
  }
  return null;
}

function Split({ address, paging }: Walk) {
  let shift = FIELDS[paging].reduce((sum, [, width]) => sum + width, 0);
  return (
    <div class="split">
      {FIELDS[paging].map(([name, width], i) => {
        const value = BigInt.asUintN(width, BigInt(address) >> BigInt(shift -= width));
        return (
          <div key={name} class={`level-${i}`}>
            <span class="dim">{name}</span>
            <strong>{name === "offset" ? hex(value) : String(value)}</strong>
            <code>{value.toString(2).padStart(width, "0")}</code>
          </div>
        );
      })}
    </div>
  );
}

function Steps({ walk }: { walk: Walk }) {
  const { address, physical, pageSize, writable, executable, user, steps } = walk;
  const fault = useQuery("events.list", {}).data?.events.findLast(({ vector }) => vector === 14);
  const refused = refusal(walk, fault?.address === address ? Number(fault.errorCode) : 0);
  return (
    <ol class="walk">
      {steps.map((step, i) => (
        <li key={i} class={`level-${i} ${i === refused?.[0] ? "refuses" : ""}`}>
          <strong>{step.table}[{step.index}]</strong>
          <span>
            at <Address value={step.address} as="physical" /> holds <code>{step.entry}</code>
          </span>
          <span class="chips">
            {step.flags.map((flag) => <span key={flag} class="set">{flag}</span>)}
          </span>
          {i === refused?.[0] && <em>This entry refuses: {refused[1]}.</em>}
        </li>
      ))}
      {physical && (
        <li>
          <strong>Physical</strong>
          <span>
            <Address value={physical} as="physical" />, in a page of {byteSize(pageSize)}:{" "}
            {writable ? "writable" : "read-only"}, {executable ? "executable" : "no-execute"},{" "}
            {user ? "user" : "kernel only"}
          </span>
        </li>
      )}
    </ol>
  );
}

export function Paging() {
  const address = useStore((state) => state.walk);
  return (
    <>
      <Entry
        label="Virtual address"
        value={address}
        placeholder="An address, symbol or register"
        button="Walk"
        onSubmit={showWalk}
      >
        <button
          type="button"
          title="The address of the last page fault"
          onClick={() => showWalk("cr2")}
        >
          CR2
        </button>
      </Entry>
      <div class="scroll grow padded">
        <Await answer={useQuery("memory.translate", { address }, "live")}>
          {(walk) => (
            <>
              <h3>
                <Address value={walk.address} /> <span class="dim">paging: {walk.paging}</span>
              </h3>
              {walk.outcome === "non-canonical" && (
                <Note>This address is not canonical, so no table is read.</Note>
              )}
              <Split {...walk} />
              <Steps walk={walk} />
            </>
          )}
        </Await>
      </div>
    </>
  );
}
