/**
 * Who may reach a machine. The token keeps out other users of the host, the Origin check other
 * sites in the user's browser, and the Host check a site whose name has been rebound to loopback.
 */

import { createHash, timingSafeEqual } from "node:crypto";
import { isIP } from "node:net";

/** Why a request is turned away. */
export interface Refusal {
  status: 401 | 403;
  reason: string;
}

/** What a request says about itself. */
export interface Credentials {
  host?: string;
  origin?: string;
  token?: string;
}

const digest = (text: string) => createHash("sha256").update(text).digest();

/** The checks of one daemon. */
export class Access {
  readonly #token: string;
  readonly #names: string[];

  /** `names` are the host names that it answers to, besides localhost and IP addresses. */
  constructor(token: string, names: readonly string[]) {
    this.#token = token;
    this.#names = ["localhost", ...names.map((name) => name.toLowerCase())];
  }

  /** For every request. An IP address can't be rebound, and its port may have been forwarded. */
  checkHost(host: string | undefined): Refusal | undefined {
    const [, name, inBrackets] = /^([\w.-]+|\[([\da-f:.]+)\])(?::\d+)?$/i.exec(host ?? "") ?? [];
    if (name && (isIP(inBrackets ?? name) || this.#names.includes(name.toLowerCase()))) return;
    return { status: 403, reason: "This daemon doesn't answer to that Host. See --allow-host." };
  }

  /** For every request that reaches a machine. Only browsers send an Origin. */
  check({ host, origin, token }: Credentials): Refusal | undefined {
    const refusal = this.checkHost(host);
    if (refusal) return refusal;
    if (origin !== undefined && !isOwnOrigin(origin, host!)) {
      return { status: 403, reason: "Only the daemon's own page may connect from a browser." };
    }
    if (timingSafeEqual(digest(token ?? ""), digest(this.#token))) return;
    return { status: 401, reason: "The token is missing or wrong. Use the URL that was printed." };
  }
}

function isOwnOrigin(origin: string, host: string): boolean {
  return ["http", "https"].some((scheme) => URL.parse(`${scheme}://${host}`)?.origin === origin);
}
