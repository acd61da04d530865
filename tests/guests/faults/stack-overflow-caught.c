/* Two functions call each other forever, and a double-fault handler on an IST stack exits. */
// cflags: -O0
#include "system.h"

static struct gate idt[48];
static u64 segments[7];
static struct tss tss;
static u8 fault_stack[4096];

HANDLER static void on_double_fault(struct frame *frame, u64 code) { succeed(); }

static void pong(u64 depth);
static void ping(u64 depth) { if (depth != ~0ul) pong(depth + 1); }
static void pong(u64 depth) { ping(depth); }

void kmain(void) {
  tss.ist[0] = TOP(fault_stack);
  load_segments(segments, &tss);
  set_gate(idt, 8, on_double_fault);
  idt[8].ist = 1;
  load_idt(idt, 48);
  ping(0);
}
