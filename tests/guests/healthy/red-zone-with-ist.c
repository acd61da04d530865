/* The red zone is safe, because the timer's handler has a stack of its own. */
// cflags: -mred-zone
#include "system.h"

static struct gate idt[48];
static u64 segments[7];
static struct tss tss;
static volatile u64 ticks;
static u8 own_stack[4096];

HANDLER static void on_timer(struct frame *frame) {
  ticks++;
  outb(0x20, 0x20);
}

NOINLINE static u64 sum_after_tick(void) {
  volatile u64 values[12];
  for (int i = 0; i < 12; i++) values[i] = i;
  while (ticks < 2) sti(), hlt();
  u64 sum = 0;
  for (int i = 0; i < 12; i++) sum += values[i];
  return sum;
}

void kmain(void) {
  tss.ist[0] = TOP(own_stack);
  load_segments(segments, &tss);
  start_ticks(idt, on_timer);
  idt[32].ist = 1;
  if (sum_after_tick() != 66) print("corrupted\n");
  succeed();
}
