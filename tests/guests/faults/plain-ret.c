/* The timer's handler is an ordinary function, so interrupts stay off after it. */
#include "system.h"

static struct gate idt[48];
static volatile u64 ticks;

NOINLINE static void on_timer(void) {
  ticks++;
  outb(0x20, 0x20);
}

void kmain(void) {
  start_ticks(idt, on_timer);
  sti();
  while (ticks < 5) hlt();
  succeed();
}
