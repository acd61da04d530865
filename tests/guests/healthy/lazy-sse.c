/* SSE is enabled by the #UD handler on first use, and the stack is aligned for it. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_invalid_opcode(struct frame *frame) { enable_sse(); }

NOINLINE void spill(void) {
  u8 vector[16] __attribute__((aligned(16)));
  __asm__ volatile("movaps %%xmm0, %0" : "=m"(vector));
}

void trampoline(void);
__asm__(".text; .type trampoline, @function\n"
        "trampoline: push %rbp; call spill; pop %rbp; ret\n"
        ".size trampoline, . - trampoline");

void kmain(void) {
  set_gate(idt, 6, on_invalid_opcode);
  load_idt(idt, 48);
  trampoline();
  succeed();
}
