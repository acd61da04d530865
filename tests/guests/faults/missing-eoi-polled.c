/* The timer is never acknowledged, and the kernel reads its ticks with interrupts off. */
#include "system.h"

static struct gate idt[48];
static volatile u64 ticks;

HANDLER static void on_timer(struct frame *frame) { ticks++; }

void kmain(void) {
  start_ticks(idt, on_timer);
  for (u64 seen = 0; seen < 5; sti(), __builtin_ia32_pause()) cli(), seen = ticks;
  succeed();
}
