/** Guests of a few bytes, for tests of the host that should need no compiler. */

const EXIT = [0xb0, 0x10, 0xe6, 0xf4]; // mov al, 0x10; out 0xf4, al
const HALT = [0xfa, 0xf4]; // cli; hlt
const COM1 = [0xba, 0xf8, 0x03]; // mov dx, 0x3f8

function disk(...code: number[][]): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(4096);
  bytes.set(code.flat());
  bytes.set([0x55, 0xaa], 510);
  return bytes;
}

/** Disk images. Those that end by themselves write 0x10 to port 0xf4. */
export const SECTORS = {
  /** Sends "Hi" to COM1 and "!" to port 0xE9, and shows "A". */
  hello: disk(
    COM1,
    [0xb0, 0x48, 0xee, 0xb0, 0x69, 0xee], // mov al, 'H'; out dx, al; mov al, 'i'; out dx, al
    [0xb0, 0x21, 0xe6, 0xe9], // mov al, '!'; out 0xe9, al
    [0xb8, 0x41, 0x0e, 0xcd, 0x10], // mov ax, 0x0e41; int 0x10
    EXIT,
    HALT,
  ),
  /** Echoes COM1 until it gets a "q". */
  echo: disk(
    [0xba, 0xfd, 0x03], // 0: mov dx, 0x3fd
    [0xec, 0xa8, 0x01, 0x74, 0xfb], // 3: in al, dx; test al, 1; jz 3
    [0xb2, 0xf8, 0xec, 0xee], // mov dl, 0xf8; in al, dx; out dx, al
    [0x3c, 0x71, 0x75, 0xf0], // cmp al, 'q'; jne 0
    EXIT,
  ),
  /** Shows each key that is typed. */
  typewriter: disk(
    [0xb4, 0x00, 0xcd, 0x16], // 0: mov ah, 0; int 0x16
    [0xb4, 0x0e, 0xcd, 0x10, 0xeb, 0xf6], // mov ah, 0x0e; int 0x10; jmp 0
  ),
  /** Sends 2 KiB to COM1 at each timer tick. Each byte is its own offset, modulo 256. */
  counter: disk(
    COM1,
    [0x31, 0xc0], // xor ax, ax
    [0xb9, 0x00, 0x08], // 5: mov cx, 2048
    [0xee, 0xfe, 0xc0, 0xe2, 0xfb], // 8: out dx, al; inc al; loop 8
    [0xfb, 0xf4, 0xeb, 0xf4], // sti; hlt; jmp 5
  ),
  /** Counts in EAX for ever. */
  spin: disk([0x66, 0x40, 0xeb, 0xfc]), // 0: inc eax; jmp 0
  /** Copies itself to its disk's second sector. */
  copy: disk(
    [0x31, 0xc0, 0x8e, 0xc0, 0xbb, 0x00, 0x7c], // xor ax, ax; mov es, ax; mov bx, 0x7c00
    [0xb8, 0x01, 0x03, 0xb9, 0x02, 0x00], // mov ax, 0x0301; mov cx, 2
    [0xb6, 0x00, 0xcd, 0x13], // mov dh, 0; int 0x13
    EXIT,
  ),
  reset: disk([0xb0, 0xfe, 0xe6, 0x64], HALT), // mov al, 0xfe; out 0x64, al
  /** mov dx, 0x604; mov ax, 0x2000; out dx, ax */
  powerOff: disk([0xba, 0x04, 0x06, 0xb8, 0x00, 0x20, 0xef], HALT),
  /** mov al, 0x11; out 0xf4, al */
  fail: disk([0xb0, 0x11, 0xe6, 0xf4]),
  halt: disk(HALT),
};

/** A temporary folder that holds each of the images as `NAME.img`. */
export function sectorFolder(): { path: string } & Disposable {
  const path = Deno.makeTempDirSync({ prefix: "longmode é, " });
  for (const [name, bytes] of Object.entries(SECTORS)) {
    Deno.writeFileSync(`${path}/${name}.img`, bytes);
  }
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}
