/* A gate names an IST stack, but there is no TSS. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_breakpoint(struct frame *frame) {}

NOINLINE static void install(void) {
  set_gate(idt, 3, on_breakpoint);
  idt[3].ist = 1;
}

void kmain(void) {
  install();
  load_idt(idt, 48);
  int3();
  succeed();
}
