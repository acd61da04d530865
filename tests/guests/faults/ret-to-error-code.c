/* The page-fault handler is an ordinary function, so it returns to the error code. */
// cflags: --param=min-pagesize=0
#include "system.h"

static struct gate idt[48];

#define PAGE 0x1ff000ul

NOINLINE static void on_page_fault(void) { PTE(PAGE) |= PRESENT; }

void kmain(void) {
  set_gate(idt, 14, on_page_fault);
  load_idt(idt, 48);
  PTE(PAGE) &= ~(u64)PRESENT;
  *(volatile u16 *)2 = 0x0b0f; /* ud2, so that the stray jump ends at once */
  *(volatile u64 *)PAGE = 1;
  succeed();
}
