/** COM1 as a terminal, both ways. */

import { Terminal } from "@xterm/xterm";
import { useEffect, useRef } from "preact/hooks";
import { toBase64 } from "../../protocol/client/mod.ts";
import { act } from "../app/actions.ts";
import { state } from "../app/store.ts";

/** When more than this waits to be drawn, the oldest goes: it would only scroll away. */
const BACKLOG = 1 << 16;
const RESET = Uint8Array.of(0x1b, 0x63);

/**
 * xterm.js makes style elements and attributes, which the content security policy forbids. The same
 * rules are allowed through the CSS object model, so its elements are given that instead.
 */
function keepStylesOutOfMarkup(): void {
  const create = document.createElement.bind(document);
  document.createElement = (tag: string) => {
    const element = create(tag === "style" ? "template" : tag);
    if (tag === "style") {
      const sheet = new CSSStyleSheet();
      document.adoptedStyleSheets.push(sheet);
      Object.defineProperty(element, "textContent", { set: (rules) => sheet.replaceSync(rules) });
    } else if (tag === "span") {
      element.setAttribute = (name, value) => {
        if (name === "style") element.style.cssText = value;
        else Element.prototype.setAttribute.call(element, name, value);
      };
    }
    return element;
  };
}

function fit(terminal: Terminal, host: HTMLElement): void {
  const { width, height } = host.querySelector(".xterm-screen")!.getBoundingClientRect();
  const cells = (room: number, cell: number) => Math.max(2, Math.floor(room / cell) || 0);
  terminal.resize(
    cells(host.clientWidth - 12, width / terminal.cols),
    cells(host.clientHeight, height / terminal.rows),
  );
}

function follow(terminal: Terminal): void {
  let waiting: Uint8Array[] = [];
  let [size, end, drawing] = [0, 0, false];
  const draw = () => {
    const chunks = waiting;
    [waiting, size, drawing] = [[], 0, chunks.length > 0];
    for (const chunk of chunks) terminal.write(chunk);
    if (drawing) terminal.write("", () => requestAnimationFrame(draw));
  };
  state.client.followSerial((bytes, offset) => {
    if (offset < end) [waiting, size] = [[RESET], RESET.length];
    end = offset + bytes.length;
    size += waiting[waiting.push(bytes.subarray(-BACKLOG)) - 1].length;
    while (size - waiting[0].length >= BACKLOG) size -= waiting.shift()!.length;
    if (!drawing) draw();
  });
}

function openTerminal(host: HTMLElement): void {
  keepStylesOutOfMarkup();
  const terminal = new Terminal({
    convertEol: true,
    fontFamily: getComputedStyle(host).fontFamily,
    fontSize: host.clientWidth < 600 ? 11 : 12,
    logLevel: "off",
    scrollback: 5000,
    theme: { background: "#101318", foreground: "#d5dae3" },
  });
  // Old output is drawn again after a reload, and must not make the terminal answer its queries.
  for (const final of ["c", "n"]) terminal.parser.registerCsiHandler({ final }, () => true);
  // Guest text stays text: it makes no links.
  terminal.parser.registerOscHandler(8, () => true);
  terminal.attachCustomKeyEventHandler((event) => !(event.key === "Tab" && event.shiftKey));
  terminal.onData((text) =>
    act("serial.write", { data: toBase64(new TextEncoder().encode(text)) })
  );
  terminal.open(host);
  terminal.textarea?.setAttribute("aria-label", "Serial input");
  new ResizeObserver(() => fit(terminal, host)).observe(host);
  fit(terminal, host);
  follow(terminal);
}

export function Serial() {
  const host = useRef<HTMLDivElement>(null);
  useEffect(() => openTerminal(host.current!), []);
  return (
    <section class="panel grow" aria-label="Serial">
      <h2>
        Serial <span class="dim">COM1</span>
      </h2>
      <div class="terminal-host grow" ref={host} />
    </section>
  );
}
