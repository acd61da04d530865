/* The local APIC and its timer, the IOAPIC and the HPET. */
#include "devices.h"

#define APIC(offset) MMIO(0xfee00000 + (offset))
#define HPET(offset) MMIO(0xfed00000 + (offset))
#define MASKED 0x10000

static struct gate idt[256];
static volatile u64 order;
static volatile int count;

HANDLER static void on_40(struct frame *frame) { order = order << 8 | 0x40, count++, APIC(0xb0) = 0; }
HANDLER static void on_50(struct frame *frame) { order = order << 8 | 0x50, APIC(0xb0) = 0; }
HANDLER static void on_nmi(struct frame *frame) { order = order << 8 | 2; }

static u32 ioapic(u32 index) { MMIO(0xfec00000) = index; return MMIO(0xfec00010); }
static void route(int pin, u32 entry) { MMIO(0xfec00000) = 0x10 + 2 * pin, MMIO(0xfec00010) = entry; }
static void listen(u32 milliseconds) {
  order = count = 0;
  __asm__ volatile("sti");
  wait_ms(milliseconds);
  __asm__ volatile("cli");
}

static void local(void) {
  SHOW(APIC(0x20)), SHOW(APIC(0x30)), SHOW(APIC(0xe0)), SHOW(APIC(0xf0));
  SHOW(APIC(0x320)), SHOW(APIC(0x350)), SHOW(APIC(0x360));
  APIC(0x300) = 0x40040, APIC(0x300) = 0x40050;
  SHOW(APIC(0x220));
  listen(1), SHOW(order);
  APIC(0x80) = 0x45, APIC(0x300) = 0x40040, APIC(0x300) = 0x40050;
  listen(1), SHOW(order), SHOW(APIC(0xa0));
  APIC(0x80) = 0, listen(1), SHOW(order);
  APIC(0xd0) = 0x04000000, APIC(0x310) = 0x06000000, APIC(0x300) = 0x840;
  APIC(0x310) = 0x01000000, APIC(0x300) = 0x850;
  listen(1), SHOW(order);
  order = 0, APIC(0x310) = 0, APIC(0x300) = 0x400, wait_ms(1), SHOW(order);

  APIC(0x3e0) = 3, APIC(0x320) = 0x20040, APIC(0x380) = 62500;
  listen(50), SHOW((count + 2) / 5);
  APIC(0x320) = 0x50, APIC(0x380) = 0x100000, listen(1), listen(7);
  SHOW(order), SHOW(APIC(0x390) >> 15);
  listen(30), SHOW(order), SHOW(APIC(0x390));
}

static void external(void) {
  SHOW(ioapic(0)), SHOW(ioapic(1)), SHOW(ioapic(0x14));
  start_timer(1193), route(2, 0x40), listen(2), listen(50);
  SHOW((count + 2) / 5);
  route(2, MASKED), listen(1);

  /* A level-triggered line holds Remote IRR until the EOI. */
  route(8, 0x8050), get(0x70, 0x0c), set(0x70, 0x0b, 0x42), wait_ms(3);
  SHOW(ioapic(0x20)), SHOW(APIC(0x1a0));
  set(0x70, 0x0b, 0x02), get(0x70, 0x0c), listen(1);
  SHOW(order), SHOW(ioapic(0x20));
  route(8, MASKED);
}

static void hpet(void) {
  SHOW(HPET(0)), SHOW(HPET(4)), SHOW(HPET(0x100)), SHOW(HPET(0x104)), SHOW(HPET(0xf0));
  HPET(0x100) = 0x14c, HPET(0x108) = 200000, HPET(0x108) = 200000;
  HPET(0x10) = 3, route(2, 0x40), listen(51);
  /* QEMU fires twice for each match when its clock counts instructions. */
  SHOW(count >= 25), SHOW(HPET(0xf0) >> 18), SHOW(HPET(0x108) % 200000);
  HPET(0x100) = 0, listen(1), route(2, MASKED);
  HPET(0x148) = HPET(0xf0) + 300000, HPET(0x14c) = 0, HPET(0x140) = 0x406;
  wait_ms(1), SHOW(HPET(0x20));
  wait_ms(4), SHOW(HPET(0x20));
  HPET(0x20) = 4, SHOW(HPET(0x20));
  HPET(0x10) = 0, HPET(0xf0) = 7, wait_ms(1), SHOW(HPET(0xf0));
}

void kmain(void) {
  map_devices(), remap_pics(), outb(0x21, 0xff);
  set_gate(idt, 0x40, on_40), set_gate(idt, 0x50, on_50), set_gate(idt, 2, on_nmi), load_idt(idt, 256);
  local(), external(), hpet();
  succeed();
}
