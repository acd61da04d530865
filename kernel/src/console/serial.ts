/** The first serial port, a 16550 UART: the log that a host can read when the screen can't be. */

import { encodeUtf8, type Printable } from "../../runtime/mod.ts";
import { inb, outb } from "../cpu/ports.ts";
import { Lazy } from "../sync/lazy.ts";
import { Spinlock } from "../sync/spinlock.ts";

/** The first line of the log. */
export const BANNER = "Longmode kernel";

const COM1 = 0x3f8;

/** While DLAB is set, the first two hold the divisor of the baud rate. */
enum Register {
  Data = 0,
  InterruptEnable = 1,
  LineControl = 3,
  ModemControl = 4,
  LineStatus = 5,
}

const DLAB = 0x80;
const EIGHT_BITS_NO_PARITY = 0x03;
/** On a PC, OUT2 connects the interrupt line. */
const DTR_RTS_OUT2 = 0x0b;
const DATA_READY = 0x01;
const TRANSMITTER_EMPTY = 0x20;

/** A UART at 115,200 baud. We leave its FIFO off, as turning it on drops what has come so far. */
export class SerialPort {
  constructor(private readonly base: number) {
    outb(base + Register.LineControl, DLAB);
    outb(base + Register.Data, 1);
    outb(base + Register.InterruptEnable, 0);
    outb(base + Register.LineControl, EIGHT_BITS_NO_PARITY);
    outb(base + Register.ModemControl, DTR_RTS_OUT2);
  }

  write(text: string): void {
    for (const character of text) encodeUtf8(character.codePointAt(0)!, (byte) => this.#send(byte));
  }

  /** The byte that has arrived, if one has. */
  receive(): number | null {
    return inb(this.base + Register.LineStatus) & DATA_READY
      ? inb(this.base + Register.Data)
      : null;
  }

  /** Has the port raise its IRQ when a byte arrives. */
  interruptOnReceive(): void {
    outb(this.base + Register.InterruptEnable, DATA_READY);
  }

  #send(byte: number): void {
    while (!(inb(this.base + Register.LineStatus) & TRANSMITTER_EMPTY)) continue;
    outb(this.base + Register.Data, byte);
  }
}

/** COM1. Its first use sets it up and writes the banner. */
export const serial: Lazy<Spinlock<SerialPort>> = new Lazy(() => {
  const port = new SerialPort(COM1);
  port.write(`${BANNER}\n`);
  return new Spinlock(port);
});

/** Writes to the serial port only. */
export function serialPrint(value: Printable): void {
  using port = serial.value.lock();
  port.value.write(`${value}`);
}

/** Writes a line to the serial port only. */
export function serialPrintln(value: Printable = ""): void {
  serialPrint(`${value}\n`);
}
