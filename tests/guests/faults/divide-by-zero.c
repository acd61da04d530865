/* A division by zero reaches a handler that panics. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_divide_error(struct frame *frame) { panic("panic\n"); }

NOINLINE static u64 average(u64 sum, u64 count) { return sum / count; }

void kmain(void) {
  set_gate(idt, 0, on_divide_error);
  load_idt(idt, 48);
  report("average", average(7, 0));
  succeed();
}
