/** GDB's remote serial protocol, with no transport: the host moves the bytes. */

export { type GdbHost, GdbStub } from "./stub.ts";
