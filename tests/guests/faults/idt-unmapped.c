/* The page that holds the IDT is unmapped. */
#include "system.h"

static struct gate idt[256] PAGE_ALIGNED;

HANDLER static void on_breakpoint(struct frame *frame) {}

NOINLINE static void free_page(void *page) {
  PTE(page) = 0;
  invlpg((u64)page);
}

void kmain(void) {
  set_gate(idt, 3, on_breakpoint);
  load_idt(idt, 256);
  free_page(idt);
  int3();
  succeed();
}
