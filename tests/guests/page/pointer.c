/* Fills a linear framebuffer with orange, and reports each packet of the mouse on serial. */
#include "guest.h"

static void set_display(u16 index, u16 value) { outw(0x1ce, index), outw(0x1cf, value); }

static u64 mouse_byte(void) {
  while (!(inb(0x64) & 1)) {}
  return inb(0x60);
}

void kmain(void) {
  static volatile u64 directory[512] __attribute__((aligned(4096)));
  open_serial();
  directory[0] = 0xfd000000 | 0x83;
  pdpt[1] = (u64)directory | 3;
  set_display(1, 640), set_display(2, 480), set_display(3, 32), set_display(4, 0x41);
  for (u64 i = 0; i < 640 * 480; i++) ((volatile u32 *)0x40000000)[i] = 0xff8000;
  outb(0x64, 0xa8), outb(0x64, 0xd4), outb(0x60, 0xf4);
  report("ready", mouse_byte());
  for (;;) {
    u64 buttons = mouse_byte() & 7, right = mouse_byte();
    mouse_byte();
    if (buttons) report("buttons", buttons);
    else if (right) report("moved", 1);
  }
}
