/* Ring 3 makes a system call through a gate of ring 0, and the #GP handler panics. */
#include "system.h"

static struct gate idt[48];
static u64 segments[7];
static struct tss tss;
static u8 kernel_stack[4096], user_stack[4096];

HANDLER static void on_system_call(struct frame *frame) { succeed(); }
HANDLER static void on_protection_fault(struct frame *frame, u64 code) { panic("panic\n"); }

NOINLINE static void user_main(void) { __asm__ volatile("int $47"); }
NOINLINE static void install(void) { set_gate(idt, 47, on_system_call); }

void kmain(void) {
  tss.rsp[0] = TOP(kernel_stack);
  load_segments(segments, &tss);
  install();
  set_gate(idt, 13, on_protection_fault);
  load_idt(idt, 48);
  allow_user();
  enter_user(user_main, TOP(user_stack), USER_CODE);
}
