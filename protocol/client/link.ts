/** What carries a client's messages: a WebSocket, or calls within one process. */

/** One open connection. */
export interface Link {
  send(message: string): void;
  close(): void | Promise<void>;
}

/** What a connection tells its client. */
export interface LinkListener {
  message(text: string): void;
  closed(): void;
}

/** Opens a connection, anew each time that it is called. */
export type Dialer = (listener: LinkListener) => Promise<Link>;

/** The WebSocket address for the URL that `longmode serve` prints, or for a `ws:` URL. */
export function socketUrl(daemon: string | URL): URL {
  const given = /(https?|wss?):\/\/\S+/.exec(String(daemon))?.[0];
  const url = new URL(given ?? daemon);
  url.protocol = url.protocol.replace("http", "ws");
  url.pathname = "/ws";
  url.hash = "";
  return url;
}

/** Dials a daemon over WebSocket. */
export function socketDialer(url: URL): Dialer {
  return (listener) =>
    new Promise((resolve, reject) => {
      const socket = new WebSocket(url);
      const ended = new Promise<void>((done) => socket.addEventListener("close", () => done()));
      socket.onerror = socket.onclose = () =>
        reject(new Error(`Can't connect to ${url.host}. Is it serving, and is the token right?`));
      socket.onmessage = ({ data }) => listener.message(data);
      socket.onopen = () => {
        socket.onclose = () => listener.closed();
        resolve({
          send: (message) => socket.send(message),
          close: () => (socket.close(), ended),
        });
      };
    });
}
