/* A handler never returns from a fault: it restarts the kernel's loop on a fresh stack. */
#include "system.h"

static struct gate idt[48];
static u8 fresh_stack[4096] PAGE_ALIGNED;
static volatile int faults;

NOINLINE static void probe(void) {
  if (faults == 100) succeed();
  *(volatile u64 *)0xdead00000000beef = 1;
}

HANDLER static void on_protection_fault(struct frame *frame, u64 code) {
  faults++;
  __asm__ volatile("mov %0, %%rsp; call *%1" : : "r"(TOP(fresh_stack)), "r"(probe));
}

void kmain(void) {
  set_gate(idt, 13, on_protection_fault);
  load_idt(idt, 48);
  probe();
}
