/* A user page lies under a supervisor's entry, and the handler returns without mending it. */
#include "system.h"

static struct gate idt[48];
static u64 segments[7];
static struct tss tss;
static u64 table[512] PAGE_ALIGNED;
static u8 kernel_stack[4096], user_stack[4096];

HANDLER static void on_page_fault(struct frame *frame, u64 code) {
  table[0] = 0x800000 | PRESENT | WRITABLE | USER;
}

NOINLINE static void add_table(void) { pd[4] = (u64)table | PRESENT | WRITABLE; }
NOINLINE static void user_main(void) { *(volatile u64 *)0x800000 = 1; }

void kmain(void) {
  tss.rsp[0] = TOP(kernel_stack);
  load_segments(segments, &tss);
  set_gate(idt, 14, on_page_fault);
  load_idt(idt, 48);
  add_table();
  allow_user();
  enter_user(user_main, TOP(user_stack), USER_CODE);
}
