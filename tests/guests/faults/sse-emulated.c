/* CR0.EM is set, which forbids SSE whatever CR4 says, and the #UD handler panics. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_invalid_opcode(struct frame *frame) { panic("panic\n"); }

NOINLINE static void init_fpu(void) {
  __asm__ volatile("mov %%cr0, %%rax; or $4, %%rax; mov %%rax, %%cr0" : : : "rax");
}

NOINLINE static void clear_vector(void) { __asm__ volatile("pxor %xmm1, %xmm1"); }

void kmain(void) {
  set_gate(idt, 6, on_invalid_opcode);
  load_idt(idt, 48);
  enable_sse();
  init_fpu();
  clear_vector();
  succeed();
}
