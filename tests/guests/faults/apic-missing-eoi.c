/* The APIC's timer is acknowledged at the PIC, and the kernel spins on its ticks. */
#include "system.h"

static struct gate idt[48];
static volatile u64 ticks;

HANDLER static void on_timer(struct frame *frame) {
  ticks++;
  outb(0x20, 0x20);
}

void kmain(void) {
  set_gate(idt, 32, on_timer);
  load_idt(idt, 48);
  start_apic_timer(32);
  sti();
  while (ticks < 5) {}
  succeed();
}
