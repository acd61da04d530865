/* The keyboard's reply to a command is never read, while the timer ticks on. */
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
  outb(0x60, 0xf4);
  while (ticks < 700) sti(), hlt();
  succeed();
}
