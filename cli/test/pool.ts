/** Runs trials side by side. */

import type { Trial, Verdict } from "./trial.ts";

const spawn = () => new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });

/** Gives the verdicts in the trials' order, and each one to `done` as soon as it is known. */
export async function runAll(
  trials: readonly Trial[],
  jobs: number,
  done: (verdict: Verdict) => void,
): Promise<Verdict[]> {
  const verdicts: Verdict[] = [];
  const waiting = trials.entries();
  const work = async () => {
    let worker: Worker | undefined;
    for (const [index, trial] of waiting) {
      const { promise, resolve } = Promise.withResolvers<Verdict>();
      worker ??= spawn();
      worker.onmessage = ({ data }) => resolve(data);
      worker.onerror = (event) => {
        event.preventDefault();
        worker = void worker?.terminate();
        const failure = `its Worker died: ${event.message}`;
        resolve({ name: trial.name, failure, output: "", findings: "", seconds: 0 });
      };
      worker.postMessage(trial);
      done(verdicts[index] = await promise);
    }
    worker?.terminate();
  };
  await Promise.all(Array.from({ length: jobs }, work));
  return verdicts;
}
