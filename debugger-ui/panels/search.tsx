/** Finds a file or a symbol by a part of its name. An address or `file:line` is taken as it is. */

import { useState } from "preact/hooks";
import { showCode, showMemory, showPlace } from "../app/actions.ts";
import { baseName } from "../app/format.ts";
import { useQuery } from "../app/query.ts";

const MOST = 8;

export function Search() {
  const [text, setText] = useState("");
  const [chosen, setChosen] = useState(0);
  const wanted = text.trim();
  const files = useQuery("source.list", wanted ? {} : null, "image").data?.files ?? [];
  const symbols =
    useQuery("symbols.search", wanted ? { text: wanted, limit: MOST } : null, "image").data
      ?.symbols ?? [];
  const matches = [
    ...files.filter((file) => file.toLowerCase().includes(wanted.toLowerCase()))
      .sort((a, b) => baseName(a).length - baseName(b).length).slice(0, MOST)
      .map((file) => ({
        name: baseName(file),
        detail: file,
        open: () => showCode({ file, line: 1 }),
      })),
    ...symbols.map(({ name, address, kind }) => ({
      name,
      detail: `${kind} at ${address}`,
      open: () => kind === "object" ? showMemory(address) : showPlace(address),
    })),
  ];
  const type = (value: string) => (setText(value), setChosen(0));
  const open = (match?: { open(): unknown }) => {
    if (match) match.open();
    else if (wanted) showPlace(wanted);
    type("");
  };
  const onKeyDown = ({ key }: KeyboardEvent) => {
    if (key === "Enter") open(matches[chosen]);
    else if (key === "Escape") type("");
    else if (key === "ArrowDown") setChosen(Math.min(chosen + 1, matches.length - 1));
    else if (key === "ArrowUp") setChosen(Math.max(chosen - 1, 0));
  };
  return (
    <div class="search">
      <input
        role="combobox"
        aria-label="Find a file or symbol"
        aria-expanded={matches.length > 0}
        aria-controls="matches"
        aria-activedescendant={matches.length > 0 ? `match-${chosen}` : undefined}
        placeholder="Find a file or symbol"
        spellcheck={false}
        value={text}
        onInput={(event) => type(event.currentTarget.value)}
        onKeyDown={onKeyDown}
        onBlur={() => type("")}
      />
      <ul id="matches" role="listbox" aria-label="Matches" hidden={matches.length === 0}>
        {matches.map((match, i) => (
          <li
            key={i}
            id={`match-${i}`}
            role="option"
            aria-selected={i === chosen}
            onMouseDown={() => open(match)}
          >
            {match.name} <span class="dim">{match.detail}</span>
          </li>
        ))}
      </ul>
    </div>
  );
}
