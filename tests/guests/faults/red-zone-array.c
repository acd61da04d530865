/* Optimised code keeps an array below RSP while it waits for the timer. */
// cflags: -mred-zone
#include "system.h"

static struct gate idt[48];
static volatile u64 ticks;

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
  start_ticks(idt, on_timer);
  if (sum_after_tick() != 66) print("corrupted\n");
  succeed();
}
