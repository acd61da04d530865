/* Never ends: it scans a table of sleeping tasks, on a page that it writes all the time. */
#include "system.h"

enum { RUNNABLE = 1, SLEEPING = 2, UNUSED = 5 };
static struct gate idt[48];
static volatile struct { u32 rounds, others[512], states[32]; } tasks __attribute__((aligned(4096)));

HANDLER static void on_timer(struct frame *frame) { outb(0x20, 0x20); }

void kmain(void) {
  for (int i = 0; i < 32; i++) tasks.states[i] = i % 2 ? UNUSED : SLEEPING;
  start_ticks(idt, on_timer);
  for (sti();; tasks.rounds++) {
    for (int i = 0; i < 32; i++) if (tasks.states[i] == RUNNABLE) succeed();
  }
}
