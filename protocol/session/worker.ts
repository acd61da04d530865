/** The entry of a machine's Worker. Its first message holds the options, and the rest requests. */

import type { Report, Request, SessionOptions } from "./messages.ts";
import { Session } from "./session.ts";

declare const self: {
  onmessage(event: MessageEvent): void;
  postMessage(report: Report): void;
};

self.onmessage = ({ data }: MessageEvent<SessionOptions>) => {
  const session = new Session(data, (report) => self.postMessage(report));
  self.onmessage = ({ data }: MessageEvent<Request>) => session.send(data);
};
