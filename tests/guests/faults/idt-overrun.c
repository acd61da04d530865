/* A loop runs past the end of the buffer before the IDT, and the next tick has no gate. */
#include "system.h"

static volatile u64 ticks;
static struct { volatile u8 log[64]; struct gate idt[48]; } memory;

HANDLER static void on_timer(struct frame *frame) {
  ticks++;
  outb(0x20, 0x20);
}

NOINLINE static void fill_log(int length) {
  for (int i = 0; i < length; i++) memory.log[i] = 'x';
}

void kmain(void) {
  start_ticks(memory.idt, on_timer);
  while (ticks < 2) sti(), hlt();
  fill_log(640);
  while (ticks < 4) hlt();
  succeed();
}
