/* The #UD handler skips an instruction that the CPU lacks, and the kernel goes on. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_invalid_opcode(struct frame *frame) { frame->rip += 3; }

NOINLINE static void read_features(void) { __asm__ volatile("xgetbv" : : "c"(0) : "rax", "rdx"); }

void kmain(void) {
  set_gate(idt, 6, on_invalid_opcode);
  load_idt(idt, 48);
  read_features(), read_features();
  succeed();
}
