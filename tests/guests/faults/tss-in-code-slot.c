/* A new GDT has its TSS where the code segment was. CS is not reloaded, and ltr marks the TSS busy. */
#include "system.h"

static struct gate idt[48];
static struct tss tss;
static u64 segments[4];

HANDLER static void on_breakpoint(struct frame *frame) {}

NOINLINE static void init_gdt(void) {
  segments[1] = (sizeof tss - 1) | (u64)&tss << 16 | 0x89ul << 40;
  segments[3] = 0x00af9a000000ffff;
  load_gdt(segments, 4);
}

void kmain(void) {
  init_gdt();
  __asm__ volatile("ltr %w0" : : "r"(8));
  set_gate(idt, 3, on_breakpoint);
  load_idt(idt, 48);
  int3();
  succeed();
}
