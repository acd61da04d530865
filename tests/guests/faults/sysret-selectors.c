/* STAR names the user's code selector, to which sysret adds 16. */
#include "system.h"

static struct gate idt[48];
static u64 segments[7];
static struct tss tss;
static u8 kernel_stack[4096], user_stack[4096];

HANDLER static void on_breakpoint(struct frame *frame) {}
HANDLER static void on_exit(struct frame *frame) { succeed(); }

NOINLINE static void user_main(void) { __asm__ volatile("int3; int $47"); }

NOINLINE static void init_system_calls(void) {
  wrmsr(EFER, rdmsr(EFER) | 1);
  wrmsr(STAR, (u64)USER_CODE << 48 | (u64)KERNEL_CODE << 32);
}

void kmain(void) {
  tss.rsp[0] = TOP(kernel_stack);
  load_segments(segments, &tss);
  set_gate(idt, 3, on_breakpoint), set_gate(idt, 47, on_exit);
  idt[3].type = idt[47].type = 0xee;
  load_idt(idt, 48);
  allow_user();
  init_system_calls();
  __asm__ volatile("mov %0, %%rsp; mov $2, %%r11; sysretq" : : "a"(TOP(user_stack)), "c"(user_main));
}
