/** Gives a machine a Worker, so that neither its load nor its death touches the others. */

import type { SessionStarter } from "./messages.ts";

/** Starts a session in a Worker of its own. */
export const startInWorker: SessionStarter = (options, take) => {
  const worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
  worker.onmessage = ({ data }) => take(data);
  worker.onerror = (event) => {
    // Otherwise the Worker's error would end the daemon too.
    event.preventDefault();
    take({ kind: "died", message: event.message });
  };
  worker.postMessage(options);
  return { send: (request) => worker.postMessage(request), end: () => worker.terminate() };
};
