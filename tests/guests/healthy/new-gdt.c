/* A new GDT swaps code and data, and both registers are reloaded. */
#include "system.h"

static struct gate idt[48];
static u64 swapped[] = {0, 0x00cf92000000ffff, 0x00af9a000000ffff};

HANDLER static void on_breakpoint(struct frame *frame) {}

NOINLINE static void init_gdt(void) {
  load_gdt(swapped, 3);
  __asm__ volatile("mov %w0, %%ss" : : "r"(8));
  __asm__ volatile("push $0x10; push $1f; lretq; 1:");
}

void kmain(void) {
  init_gdt();
  set_gate(idt, 3, on_breakpoint);
  idt[3].selector = 0x10;
  load_idt(idt, 48);
  int3();
  succeed();
}
