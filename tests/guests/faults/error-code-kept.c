/* A page-fault stub returns without dropping the error code. */
#include "system.h"

static struct gate idt[48];

#define PAGE 0x1ff000ul

NOINLINE void map_page(void) { PTE(PAGE) = PAGE | PRESENT | WRITABLE; }

void page_fault_stub(void);
__asm__(".text; .type page_fault_stub, @function\n"
        "page_fault_stub: call map_page; iretq\n"
        ".size page_fault_stub, . - page_fault_stub");

void kmain(void) {
  set_gate(idt, 14, page_fault_stub);
  load_idt(idt, 48);
  PTE(PAGE) = 0;
  *(volatile u64 *)PAGE = 1;
  succeed();
}
