/* A breakpoint's handler waits ever longer for a lock that the code around it holds. */
#include "system.h"

static struct gate idt[48];
static volatile u8 busy;

HELPER void lock(void) {
  for (int delay = 1; __atomic_test_and_set(&busy, __ATOMIC_ACQUIRE); delay += delay < 256 ? delay : 0) {
    for (int i = 0; i < delay; i++) __builtin_ia32_pause();
  }
}

HANDLER static void on_breakpoint(struct frame *frame) { lock(); }

NOINLINE static void update(void) { lock(), int3(), busy = 0; }

void kmain(void) {
  set_gate(idt, 3, on_breakpoint);
  load_idt(idt, 48);
  update();
  succeed();
}
