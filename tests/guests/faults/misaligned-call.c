/* An assembly stub calls compiled code with RSP off by 8. */
#include "system.h"

static struct gate idt[48];

NOINLINE void spill(void) {
  u8 vector[16] __attribute__((aligned(16)));
  __asm__ volatile("movaps %%xmm0, %0" : "=m"(vector));
}

void trampoline(void);
__asm__(".text; .type trampoline, @function\n"
        "trampoline: call spill; ret\n"
        ".size trampoline, . - trampoline");

void kmain(void) {
  load_idt(idt, 48);
  enable_sse();
  trampoline();
  succeed();
}
