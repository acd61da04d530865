/* The timer is unmasked before its gate is set, and the #GP handler panics. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_protection_fault(struct frame *frame, u64 code) { panic("panic\n"); }

void kmain(void) {
  set_gate(idt, 13, on_protection_fault);
  load_idt(idt, 48);
  remap_pics();
  for (;;) sti(), hlt();
}
