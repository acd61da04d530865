/* The keyboard's handler only counts, and the main loop reads the byte. */
#include "system.h"

static struct gate idt[48];
static volatile u64 ticks;
static volatile int keys;

HANDLER static void on_key(struct frame *frame) {
  keys++;
  outb(0x20, 0x20);
}

HANDLER static void on_timer(struct frame *frame) {
  ticks++;
  outb(0x20, 0x20);
}

void kmain(void) {
  start_ticks(idt, on_timer);
  set_gate(idt, 33, on_key);
  outb(0x21, 0xfc);
  for (int i = 0; i < 3; i++) {
    fake_key(0x1e);
    while (keys == i || ticks < 20 * i) sti(), hlt();
    inb(0x60);
  }
  while (ticks < 700) hlt();
  succeed();
}
