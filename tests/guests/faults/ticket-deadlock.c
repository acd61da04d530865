/* The timer's handler queues for a ticket lock behind the code it interrupted. */
#include "system.h"

static struct gate idt[48];
static struct { u32 next, serving; } queue;

HELPER void lock(void) {
  u32 ticket = __atomic_fetch_add(&queue.next, 1, __ATOMIC_RELAXED);
  while (__atomic_load_n(&queue.serving, __ATOMIC_ACQUIRE) != ticket) {}
}
HELPER void unlock(void) { __atomic_fetch_add(&queue.serving, 1, __ATOMIC_RELEASE); }

HANDLER static void on_timer(struct frame *frame) {
  lock();
  unlock();
  outb(0x20, 0x20);
}

NOINLINE static void append(void) {
  lock();
  for (volatile int i = 0; i < 10000; i++) {}
  unlock();
}

void kmain(void) {
  start_ticks(idt, on_timer);
  sti();
  for (;;) append();
}
