/* Spins that do end: on ticks, on a lock that a handler frees, on the TSC, and on a count. */
#include "system.h"

static struct gate idt[48];
static volatile u64 ticks;
static volatile u8 busy;

HANDLER static void on_timer(struct frame *frame) {
  if (++ticks == 40) busy = 0;
  outb(0x20, 0x20);
}

HELPER void lock(void) { while (__atomic_test_and_set(&busy, __ATOMIC_ACQUIRE)) {} }

void kmain(void) {
  start_ticks(idt, on_timer);
  sti();
  while (ticks < 20) {}
  lock(), lock();
  for (u64 seen = 0; seen < 60; sti()) cli(), seen = ticks;
  while (ticks < 900) hlt();
  cli();
  for (u64 end = (__builtin_ia32_rdtsc() >> 21) + 2; __builtin_ia32_rdtsc() >> 21 < end;) {}
  static u64 left = 3000000;
  __asm__ volatile("1: decq %0; jnz 1b" : "+m"(left));
  succeed();
}
