/* The keyboard's handler counts keys without reading them. */
#include "system.h"

static struct gate idt[48];
static volatile int keys;

HANDLER static void on_key(struct frame *frame) {
  keys++;
  outb(0x20, 0x20);
}

void kmain(void) {
  set_gate(idt, 33, on_key);
  load_idt(idt, 48);
  remap_pics();
  outb(0x21, 0xfd);
  fake_key(0x1e);
  while (keys < 2) sti(), hlt();
  succeed();
}
