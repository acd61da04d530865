/** A Worker of `longmode test`. It takes one trial after another, so the compiler loads once. */

import { runTrial, type Trial, type Verdict } from "./trial.ts";

declare const self: {
  onmessage(event: MessageEvent<Trial>): void;
  postMessage(verdict: Verdict): void;
};

self.onmessage = async ({ data }) => self.postMessage(await runTrial(data));
