/* A lock is taken twice, with back-off, while the timer ticks on. */
#include "system.h"

static struct gate idt[48];
static volatile u64 ticks;
static volatile u8 busy;

HANDLER static void on_timer(struct frame *frame) {
  ticks++;
  outb(0x20, 0x20);
}

HELPER void lock(void) {
  while (__atomic_test_and_set(&busy, __ATOMIC_ACQUIRE)) {
    for (int i = 0; i < 50; i++) __asm__ volatile("pause");
  }
}

NOINLINE static void inner(void) { lock(); }
NOINLINE static void outer(void) { lock(), inner(), busy = 0; }

void kmain(void) {
  start_ticks(idt, on_timer);
  sti();
  outer();
  succeed();
}
