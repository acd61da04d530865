/* A deep recursion, whose stack the page-fault handler extends from an IST stack. */
// cflags: -O0
#include "system.h"

static struct gate idt[48];
static u64 segments[7];
static struct tss tss;
static u8 fault_stack[4096];

HANDLER static void on_page_fault(struct frame *frame, u64 code) {
  PTE(read_cr2()) = (read_cr2() & ~0xffful) | PRESENT | WRITABLE;
}

static u64 descend(u64 depth) { return depth == 5000 ? 0 : descend(depth + 1) + 1; }

static void thread(void) {
  descend(0);
  succeed();
}

void kmain(void) {
  tss.ist[0] = TOP(fault_stack);
  load_segments(segments, &tss);
  set_gate(idt, 14, on_page_fault);
  idt[14].ist = 1;
  load_idt(idt, 48);
  for (int page = 0x180; page < 0x200; page++) pt[page] = 0;
  flush_tlb();
  __asm__ volatile("mov $0x200000, %%rsp; call *%0" : : "r"(thread));
}
