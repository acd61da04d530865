/* A call through a bad pointer reaches a handler that returns to it forever. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_page_fault(struct frame *frame, u64 code) {}

NOINLINE static int dispatch(int (*callback)(void)) { return callback() + 1; }

void kmain(void) {
  set_gate(idt, 14, on_page_fault);
  load_idt(idt, 48);
  dispatch((void *)0x7000000000);
  succeed();
}
