/** The moves through time, with their buttons' faces and their keys. Shift goes backwards. */

import { act } from "./actions.ts";
import { state } from "./store.ts";

export interface Command {
  label: string;
  face: string;
  key: string;
  backwards: boolean;
  run(): unknown;
}

const STEPS = [
  ["Step", "F11", "line"],
  ["Over", "F10", "over"],
  ["Out", "F8", "out"],
  ["Instr", "F7", "instruction"],
] as const;

function steps(backwards: boolean): Command[] {
  return STEPS.map(([face, key, unit]) => ({
    label: `Step ${unit}${backwards ? " backwards" : ""}`,
    face,
    key,
    backwards,
    run: () => act(backwards ? "exec.reverseStep" : "exec.step", { unit }),
  }));
}

export const RUN: Command = {
  label: "Run",
  face: "▶ Run",
  key: "F5",
  backwards: false,
  run: () => act(state.status.running ? "exec.pause" : "exec.continue", {}),
};

export const FORWARDS: readonly Command[] = steps(false);
export const BACKWARDS: readonly Command[] = [
  {
    ...RUN,
    label: "Run backwards",
    face: "◀ Back",
    backwards: true,
    run: () => act("exec.reverseContinue", {}),
  },
  ...steps(true),
];

/** Takes the function keys before the guest's screen and terminal see them. */
export function listenForKeys(): void {
  addEventListener("keydown", (event) => {
    const command = [RUN, ...FORWARDS, ...BACKWARDS]
      .find(({ key, backwards }) => key === event.key && backwards === event.shiftKey);
    if (!command || event.ctrlKey || event.altKey || event.metaKey) return;
    event.preventDefault();
    event.stopPropagation();
    command.run();
  }, { capture: true });
}
