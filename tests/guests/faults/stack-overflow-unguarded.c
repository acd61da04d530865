/* A stack without a guard page grows over the IDT below it. */
// cflags: -O0
#include "system.h"

static struct { u8 slack[8192]; struct gate idt[48]; u8 stack[16384]; } memory PAGE_ALIGNED;

HANDLER static void on_breakpoint(struct frame *frame) {}

static u64 descend(u64 depth) { return depth == 600 ? 0 : descend(depth + 1) + 1; }

static void thread(void) {
  descend(0);
  int3();
  succeed();
}

void kmain(void) {
  set_gate(memory.idt, 3, on_breakpoint);
  load_idt(memory.idt, 48);
  __asm__ volatile("mov %0, %%rsp; call *%1" : : "r"(TOP(memory.stack)), "r"(thread));
}
