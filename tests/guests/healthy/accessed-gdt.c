/* A read-only GDT whose descriptors are marked accessed beforehand. */
#include "system.h"

static struct gate idt[48];
static u64 table[512] PAGE_ALIGNED = {0, 0x00af9b000000ffff, 0x00cf93000000ffff};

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
