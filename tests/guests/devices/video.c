/* Draws a picture in one mode after another. After each it says so, and waits for a byte on COM1. */
#include "devices.h"

#define WINDOW ((volatile u8 *)0xa0000)

static u64 seed = 1;

static void present(const char *name) {
  print(name), put('\n');
  while (!(inb(0x3fd) & 1)) {}
  inb(0x3f8);
}
static void noise(volatile u8 *to, int length) {
  for (int i = 0; i < length; i++) to[i] = next_random(&seed);
}
static void attribute(u8 index, u8 value) { inb(0x3da), outb(0x3c0, index), outb(0x3c0, value), outb(0x3c0, 0x20); }
static void dispi(u16 index, u16 value) { outw(0x1ce, index), outw(0x1cf, value); }

/* A font of noise, loaded through plane 2, so that no pixel depends on the built-in one. */
static void text(void) {
  set(0x3c4, 2, 4), set(0x3c4, 4, 6), set(0x3ce, 5, 0), set(0x3ce, 6, 4);
  noise(WINDOW, 256 * 32);
  set(0x3c4, 2, 3), set(0x3c4, 4, 2), set(0x3ce, 5, 0x10), set(0x3ce, 6, 0x0e);
  /* QEMU repeats the eighth dot of characters B0h to BFh too, which a VGA does not. */
  for (volatile u16 *cell = (u16 *)0xb8000; cell < (u16 *)0xba000; cell++) {
    do *cell = next_random(&seed); while ((*cell & 0xf0) == 0xb0);
  }
  set(0x3d4, 0x0d, 160), set(0x3d4, 0x0c, 0), set(0x3d4, 0x0a, 0x20), attribute(0x10, 0x04);
  present("text");
}

static void graphics(u8 misc, u8 memory_mode, u8 shift, const u8 *crtc) {
  outb(0x3c2, misc), set(0x3c4, 1, 1), set(0x3c4, 2, 15), set(0x3c4, 4, memory_mode);
  set(0x3ce, 5, shift), set(0x3ce, 6, 5), set(0x3d4, 0x11, 0), attribute(0x10, shift | 1);
  for (int i = 0; i < 25; i++) set(0x3d4, i, crtc[i]);
}

/* Random settings of the graphics controller, through every read and write mode. */
static void planar(void) {
  graphics(0xe3, 6, 0, (const u8 *)"\x5f\x4f\x50\x82\x54\x80\x0b\x3e\0\x40\0\0\0\0\0\0\xea\x0c\xdf\x28\0\xe7\x04\xe3\xff");
  for (int plane = 0; plane < 4; plane++) set(0x3c4, 2, 1 << plane), noise(WINDOW, 38400);
  for (int i = 0; i < 5000; i++) {
    u64 bits = next_random(&seed);
    set(0x3c4, 2, bits & 15), set(0x3ce, 0, bits >> 4 & 15), set(0x3ce, 1, bits >> 8 & 15);
    set(0x3ce, 2, bits >> 12 & 15), set(0x3ce, 3, bits >> 16 & 31), set(0x3ce, 4, bits >> 21 & 3);
    set(0x3ce, 5, bits >> 23 & 11), set(0x3ce, 7, bits >> 27 & 15), set(0x3ce, 8, bits >> 31);
    WINDOW[7 * i] = WINDOW[7 * i + 3] ^ bits >> 40;
  }
  set(0x3ce, 1, 0), set(0x3ce, 3, 0), set(0x3ce, 8, 0xff);
  present("planar");
}

static void packed(void) {
  graphics(0x63, 0x0e, 0x40, (const u8 *)"\x5f\x4f\x50\x82\x54\x80\xbf\x1f\0\x41\0\0\0\0\0\0\x9c\x0e\x8f\x28\x40\x96\xb9\xa3\xff");
  outb(0x3c8, 0);
  for (int i = 0; i < 768; i++) outb(0x3c9, next_random(&seed) & 63);
  noise(WINDOW, 64000);
  present("chain-4");
  set(0x3c4, 4, 6), set(0x3d4, 0x14, 0), set(0x3d4, 0x17, 0xe3);
  for (int plane = 0; plane < 4; plane++) set(0x3c4, 2, 1 << plane), noise(WINDOW, 16000);
  present("unchained");
}

static void bochs(int depth) {
  dispi(4, 0), dispi(1, 320), dispi(2, 240), dispi(3, depth), dispi(4, 0x41);
  dispi(6, 400), dispi(8, 16), dispi(9, 10);
  noise((volatile u8 *)0xfd000000, 400 * 251 * 4);
  dispi(5, 1), noise(WINDOW, 20000);
  present("bochs");
}

void kmain(void) {
  static const u8 depths[] = {8, 15, 16, 24, 32};
  map_devices(), text(), planar(), packed();
  for (int i = 0; i < 5; i++) bochs(depths[i]);
  succeed();
}
