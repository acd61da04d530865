/* A write to an unmapped page reaches a handler that panics. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_page_fault(struct frame *frame, u64 code) { panic("panic\n"); }

NOINLINE static void unmap_null(void) { pt[0] = 0, invlpg(0); }
NOINLINE static void store(volatile u64 *place) { *place = 1; }

void kmain(void) {
  set_gate(idt, 14, on_page_fault);
  load_idt(idt, 48);
  unmap_null();
  store(0);
  succeed();
}
