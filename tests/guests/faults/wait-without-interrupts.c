/* The kernel waits for ticks, but never enables interrupts. */
#include "system.h"

static struct gate idt[48];
static volatile u64 ticks;

HANDLER static void on_timer(struct frame *frame) {
  ticks++;
  outb(0x20, 0x20);
}

NOINLINE static void sleep(void) { while (ticks < 5) {} }

void kmain(void) {
  start_ticks(idt, on_timer);
  sleep();
  succeed();
}
