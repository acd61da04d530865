/** The GDT, the IDT, the TSS and the PICs as tables. */

import { showPlace } from "../app/actions.ts";
import { useQuery } from "../app/query.ts";
import { Address, Await, Link, Note, Table, Views } from "../app/widgets.tsx";
import { Device } from "./devices.tsx";

function Where({ base, limit, problem }: { base: string; limit: string; problem: string | null }) {
  return (
    <Note>
      At <Address value={base} />, limit {limit}. {problem && <em>{problem}</em>}
    </Note>
  );
}

function GDT() {
  return (
    <Await answer={useQuery("tables.gdt", {})}>
      {(gdt) => (
        <>
          <Where {...gdt} />
          <Table
            head={["Selector", "Type", "Base", "Limit", "Ring", "Flags", "Loaded in"]}
            rows={gdt.entries.slice(0, 256).map((
              { selector, type, base, limit, dpl, present, flags, loadedIn },
            ) =>
              present
                ? [
                  selector,
                  type,
                  <Address key={selector} value={base} />,
                  limit,
                  dpl,
                  flags.join(" "),
                  loadedIn.join(" "),
                ]
                : [
                  selector,
                  <span key={selector} class="dim">not present</span>,
                  "",
                  "",
                  "",
                  "",
                  loadedIn.join(" "),
                ]
            )}
          />
        </>
      )}
    </Await>
  );
}

function IDT() {
  return (
    <Await answer={useQuery("tables.idt", {})}>
      {(idt) => (
        <>
          <Where {...idt} />
          <Table
            head={["Vector", "Name", "Handler", "CS", "Type", "Ring", "IST"]}
            rows={idt.entries.filter(({ present, vector }) => present || vector < 22).map((gate) =>
              gate.present
                ? [
                  gate.vector,
                  gate.name,
                  <Link
                    key={gate.vector}
                    title={gate.handler}
                    onClick={() => showPlace(gate.handler)}
                  >
                    {gate.function ?? gate.handler}
                  </Link>,
                  gate.selector,
                  gate.type,
                  gate.dpl,
                  gate.ist || "",
                ]
                : [
                  gate.vector,
                  gate.name,
                  <span key={gate.vector} class="dim">none</span>,
                  "",
                  "",
                  "",
                  "",
                ]
            )}
          />
        </>
      )}
    </Await>
  );
}

function TSS() {
  return (
    <Await answer={useQuery("tables.tss", {})}>
      {(tss) => (
        <>
          <Where {...tss} />
          <Table
            head={["Field", "Value"]}
            rows={tss.fields.map(({ name, value }) => [name, <Address key={name} value={value} />])}
          />
        </>
      )}
    </Await>
  );
}

function PIC() {
  return <Device name="pic" />;
}

export function Tables() {
  return <Views label="Tables" views={{ GDT, IDT, TSS, PIC }} />;
}
