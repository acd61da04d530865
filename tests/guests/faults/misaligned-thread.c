/* A thread's stack ends on a multiple of 4, and the #GP handler panics. */
#include "system.h"

static struct gate idt[48];
static u8 thread_stack[4096] PAGE_ALIGNED;

HANDLER static void on_protection_fault(struct frame *frame, u64 code) { panic("panic\n"); }

NOINLINE void spill(void) {
  u8 vector[16] __attribute__((aligned(16)));
  __asm__ volatile("movaps %%xmm0, %0" : "=m"(vector));
}

NOINLINE static void thread(void) {
  spill();
  succeed();
}

void kmain(void) {
  set_gate(idt, 13, on_protection_fault);
  load_idt(idt, 48);
  enable_sse();
  __asm__ volatile("mov %0, %%rsp; jmp *%1" : : "r"(TOP(thread_stack) - 4), "r"(thread));
}
