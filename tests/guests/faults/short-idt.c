/* The IDT's limit counts gates instead of bytes. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_breakpoint(struct frame *frame) {}

NOINLINE static void install(void) { load_idt(idt, 3); }

void kmain(void) {
  set_gate(idt, 3, on_breakpoint);
  install();
  int3();
  succeed();
}
