/* The timer is never acknowledged, and an idle scheduler has interrupts off most of the time. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_timer(struct frame *frame) {}

void kmain(void) {
  start_ticks(idt, on_timer);
  for (;;) {
    for (int i = 0; i < 30; i++) __builtin_ia32_rdtsc();
    sti();
    for (int i = 0; i < 10; i++) __builtin_ia32_pause();
    cli();
  }
}
