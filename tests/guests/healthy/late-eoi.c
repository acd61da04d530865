/* The timer is acknowledged from the main loop, well after its handler has returned. */
#include "system.h"

static struct gate idt[48];
static volatile u64 ticks;

HANDLER static void on_timer(struct frame *frame) { ticks++; }

void kmain(void) {
  start_ticks(idt, on_timer);
  sti();
  for (u64 seen = 0; seen < 3; seen++) {
    while (ticks == seen) {}
    for (volatile int i = 0; i < 500000; i++) {}
    outb(0x20, 0x20);
  }
  succeed();
}
