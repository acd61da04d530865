// cflags: -O0
/* The #DF gate names IST stack 1, but the stack was put at index 1 of the TSS's array, which is 2. */
#include "system.h"

static struct gate idt[48];
static u64 segments[7];
static struct tss tss;
static u8 spare_stack[4096];

HANDLER static void on_double_fault(struct frame *frame, u64 code) { succeed(); }

static u64 descend(u64 depth) { return depth ? descend(depth + 1) + 1 : 0; }

void kmain(void) {
  tss.ist[1] = TOP(spare_stack);
  load_segments(segments, &tss);
  set_gate(idt, 8, on_double_fault);
  idt[8].ist = 1;
  load_idt(idt, 48);
  descend(1);
}
