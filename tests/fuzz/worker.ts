/** Runs one case for each message, and answers with what it found or with null. */

import { TARGETS } from "./targets.ts";

addEventListener("message", (event) => {
  const { name, seed } = (event as MessageEvent).data;
  const scope = self as unknown as Worker;
  try {
    TARGETS[name].run(seed);
    scope.postMessage(null);
  } catch (error) {
    scope.postMessage(Deno.inspect(error, { depth: 1 }));
  }
});
