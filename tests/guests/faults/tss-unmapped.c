/* New page tables leave out the TSS, which an IST gate needs. */
#include "system.h"

static struct gate idt[48];
static u64 segments[7];
static u64 new_pml4[512] PAGE_ALIGNED, new_pdpt[512] PAGE_ALIGNED, new_pd[512] PAGE_ALIGNED;
static u8 own_stack[4096];

HANDLER static void on_breakpoint(struct frame *frame) {}

NOINLINE static void switch_tables(void) {
  new_pml4[0] = (u64)new_pdpt | 3, new_pdpt[0] = (u64)new_pd | 3, new_pd[0] = pd[0];
  __asm__ volatile("mov %0, %%cr3" : : "r"(new_pml4) : "memory");
}

void kmain(void) {
  struct tss *tss = (struct tss *)0x400000;
  tss->ist[0] = TOP(own_stack);
  load_segments(segments, tss);
  set_gate(idt, 3, on_breakpoint);
  idt[3].ist = 1;
  load_idt(idt, 48);
  switch_tables();
  int3();
  succeed();
}
