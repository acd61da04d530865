/* Something to step through, with a quick timer. Tests find lines by the words in comments. */
// cflags: -O0
#include "guest.h"

static struct gate idt[48];
volatile u64 ticks;
u64 total = 7;

HANDLER static void on_timer(struct frame *frame) {
  ticks++;                                           /* tick */
  outb(0x20, 0x20);
}

static u64 factorial(u64 n) {
  if (n < 2) return 1;                               /* test */
  u64 rest = factorial(n - 1);                       /* recurse */
  return n * rest;                                   /* multiply */
}

static void add(u64 amount) {                        /* enter */
  total += amount;                                   /* store */
}                                                    /* leave */

static void work(void) {
  add(1);                                            /* first */
  add(factorial(5));                                 /* second */
  for (volatile int i = 0; i < 600000; i++) {}       /* spin */
  for (int i = 0; i < 3; i++) add(i);                /* thrice */
  __asm__ volatile("hlt");                           /* halt */
  report("total", total);                            /* print */
}

void kmain(void) {
  open_serial();
  set_gate(idt, 32, on_timer);
  load_idt(idt, 48);
  remap_pics();
  start_timer(3);
  __asm__ volatile("sti");
  work();                                            /* work */
  succeed();                                         /* end */
}
