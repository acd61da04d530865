/* Never ends. Its state depends on just when each tick, key and serial byte arrives. */
// cflags: -O1
#include "guest.h"

static struct gate idt[48];
static volatile u64 heap[32][512] __attribute__((aligned(4096)));
volatile u64 ticks, keys, mix = 1, rounds;

HANDLER static void on_timer(struct frame *frame) {
  ticks++;
  mix = mix * 31 + frame->rip;
  outb(0x20, 0x20);
}

HANDLER static void on_key(struct frame *frame) {
  keys++;
  mix = mix * 31 + inb(0x60) + ticks;
  outb(0x20, 0x20);
}

HANDLER static void on_page_fault(struct frame *frame, u64 code) { pt[read_cr2() >> 12] |= 1; }

NOINLINE static void churn(u64 *state) {
  for (int i = 0; i < 300; i++) {
    u64 random = next_random(state) + mix;
    heap[random % 32][random >> 8 & 511] += random;
  }
}

void kmain(void) {
  open_serial();
  set_gate(idt, 14, on_page_fault);
  set_gate(idt, 32, on_timer);
  set_gate(idt, 33, on_key);
  load_idt(idt, 48);
  remap_pics();
  outb(0x21, 0xfc);
  start_timer(10);
  __asm__ volatile("sti");
  for (u64 state = 1;; rounds++) {
    churn(&state);
    u64 page = (u64)heap[state % 32];
    pt[page >> 12] &= ~1ul;
    invlpg(page);
    if (inb(0x3fd) & 1) mix += inb(0x3f8);
    if (rounds % 4 == 0) put('a' + mix % 26);
    /* Sleeping lets the milliseconds pass that a key takes to arrive. */
    for (int i = 0; i < 40; i++) __asm__ volatile("hlt");
  }
}
