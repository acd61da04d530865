/* A pointer that is not canonical reaches a handler that spins. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_protection_fault(struct frame *frame, u64 code) { for (;;) {} }

NOINLINE static u64 load(volatile u64 *place) { return *place; }

void kmain(void) {
  set_gate(idt, 13, on_protection_fault);
  load_idt(idt, 48);
  load((u64 *)0xdead00000000beef);
  succeed();
}
