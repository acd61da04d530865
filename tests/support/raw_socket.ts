/** A WebSocket client with none of our code in it, for what the typed client would never do. */

// @ts-types="@types/ws"
import type { ClientOptions, WebSocket } from "ws";

/** An answer, unchecked. */
// deno-lint-ignore no-explicit-any
export type Answer = { id: unknown; result?: any; error?: { code: number; message: string } };

/** An open socket. */
export interface RawSocket extends Disposable {
  socket: WebSocket;
  /** The next message that is no notification. */
  next(): Promise<Answer>;
  call(method: string, params?: unknown): Promise<Answer>;
}

/** Connects to a daemon's URL. A refusal rejects, with the HTTP status in its message. */
export async function rawSocket(url: string, options: ClientOptions = {}): Promise<RawSocket> {
  // Loading ws reads the environment, which bare `deno test` doesn't permit.
  const { WebSocket } = await import("ws");
  const socket = new WebSocket(url.replace("http", "ws").replace("/?", "/ws?"), options);
  const answers: Answer[] = [];
  const waiting: ((answer: Answer) => void)[] = [];
  socket.on("message", (data) => {
    const message = JSON.parse(data.toString());
    if (!message.method) (waiting.shift() ?? ((answer) => answers.push(answer)))(message);
  });
  await new Promise((resolve, reject) => socket.on("open", resolve).on("error", reject));
  const next = async () => answers.shift() ?? await new Promise<Answer>((to) => waiting.push(to));
  return {
    socket,
    next,
    call(method, params) {
      socket.send(JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }));
      return next();
    },
    [Symbol.dispose]: () => socket.terminate(),
  };
}
