/* Demand paging, rights that are widened without a flush, and a late flush of an unused page. */
#include "system.h"

static struct gate idt[48];

#define WINDOW ((volatile u64 *)0x800000)
static volatile u64 table[512] PAGE_ALIGNED;

HANDLER static void on_page_fault(struct frame *frame, u64 code) {
  if (code & PRESENT) pd[4] |= WRITABLE;
  else table[read_cr2() >> 12 & 511] = (read_cr2() & ~0xffful) | PRESENT | WRITABLE;
}

void kmain(void) {
  set_gate(idt, 14, on_page_fault);
  load_idt(idt, 48);
  pd[4] = (u64)table | PRESENT;
  for (int i = 0; i < 1000; i++) {
    WINDOW[0] += WINDOW[512];
    table[0] = 0;
    table[1] |= USER;
    WINDOW[512]++;
    invlpg((u64)WINDOW);
  }
  succeed();
}
