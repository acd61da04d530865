/* The CPU cannot set a descriptor's accessed bit, because the GDT is read-only. */
#include "system.h"

static struct gate idt[48];
static u64 table[512] PAGE_ALIGNED = {0, 0x00af9a000000ffff, 0x00cf92000000ffff};

NOINLINE static void protect(void) {
  PTE(table) &= ~(u64)WRITABLE;
  invlpg((u64)table);
}

void kmain(void) {
  load_idt(idt, 48);
  load_gdt(table, 3);
  protect();
  __asm__ volatile("mov %w0, %%ds" : : "r"(KERNEL_DATA));
  succeed();
}
