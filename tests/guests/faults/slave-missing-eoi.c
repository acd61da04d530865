/* The clock's interrupt is acknowledged at the master PIC alone, while the timer ticks on. */
#include "system.h"

static struct gate idt[48];
static volatile u64 ticks;
static volatile int alarms;

HANDLER static void on_timer(struct frame *frame) {
  ticks++;
  outb(0x20, 0x20);
}

HANDLER static void on_clock(struct frame *frame) {
  alarms++;
  outb(0x70, 0x0c), inb(0x71);
  outb(0x20, 0x20);
}

void kmain(void) {
  start_ticks(idt, on_timer);
  set_gate(idt, 40, on_clock);
  outb(0x21, 0xfa), outb(0xa1, 0xfe);
  outb(0x70, 0x0b), outb(0x71, 0x42);
  while (alarms < 5) sti(), hlt();
  succeed();
}
