/** The instructions around an address, under the names of their functions. */

import { Fragment } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { showPlace } from "../app/actions.ts";
import { useQuery } from "../app/query.ts";
import { useStore } from "../app/store.ts";
import { Await, Gutter, Link, reveal } from "../app/widgets.tsx";

function functionOf(symbol: string | null | undefined): string | undefined {
  return symbol?.replace(/\+0x[\da-f]+$/, "");
}

export function Disassembly({ around, current }: { around?: string; current?: string }) {
  const answer = useQuery("disassemble", { address: around, before: 24, count: 96 });
  const breakpoints = useStore((state) => state.breakpoints);
  const list = useRef<HTMLDivElement>(null);
  useEffect(() => reveal(list.current?.querySelector(".shown")), [answer]);
  return (
    <div class="scroll listing" ref={list} role="region" aria-label="Disassembly" tabIndex={0}>
      <Await answer={answer}>
        {({ lines }) =>
          lines.map(({ address, text, target, symbol }, i) => (
            <Fragment key={address}>
              {functionOf(symbol) !== functionOf(lines[i - 1]?.symbol) && (
                <h3>{functionOf(symbol)}</h3>
              )}
              <div
                class={address === around ? "shown" : undefined}
                aria-current={address === current ? "step" : undefined}
              >
                <Gutter
                  at={address}
                  label={address}
                  ids={breakpoints.filter((each) => each.at && each.addresses.includes(address))
                    .map(({ id }) => id)}
                />
                <span class="line-number">{address.slice(2)}</span>
                <code>
                  {target
                    ? (
                      <Link
                        title="Follow"
                        onClick={() => showPlace(target)}
                      >
                        {text}
                      </Link>
                    )
                    : text}
                </code>
              </div>
            </Fragment>
          ))}
      </Await>
    </div>
  );
}
