/* A gate names the data segment. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_breakpoint(struct frame *frame) {}

NOINLINE static void install(void) {
  set_gate(idt, 3, on_breakpoint);
  idt[3].selector = KERNEL_DATA;
}

void kmain(void) {
  install();
  load_idt(idt, 48);
  int3();
  succeed();
}
