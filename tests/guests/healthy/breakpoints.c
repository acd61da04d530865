/* Deliberate int3, an IDT that is changed while in use, and a gate with an IST stack. */
#include "system.h"

static struct gate idt[48];
static u64 segments[7];
static struct tss tss;
static u8 own_stack[4096];

HANDLER static void on_breakpoint(struct frame *frame) {}
HANDLER static void on_last_breakpoint(struct frame *frame) { succeed(); }

void kmain(void) {
  tss.ist[0] = TOP(own_stack);
  load_segments(segments, &tss);
  set_gate(idt, 3, on_breakpoint);
  load_idt(idt, 48);
  for (int i = 0; i < 1000; i++) int3();
  set_gate(idt, 3, on_last_breakpoint);
  idt[3].ist = 1;
  int3();
}
