/* The PICs, the PIT, the CMOS clock and the ACPI timer. */
#include "devices.h"

static struct gate idt[48];
static volatile int ticks, rtc_ticks;

HANDLER static void on_timer(struct frame *frame) { ticks++, outb(0x20, 0x20); }
HANDLER static void on_rtc(struct frame *frame) {
  rtc_ticks++, get(0x70, 0x0c), outb(0xa0, 0x20), outb(0x20, 0x20);
}

static u8 irr(u16 pic) { outb(pic, 0x0a); return inb(pic); }
static u8 isr(u16 pic) { outb(pic, 0x0b); return inb(pic); }
static u8 poll(u16 pic) { outb(pic, 0x0c); return inb(pic); }
static u8 pit_status(int channel) { outb(0x43, 0xe0 | 2 << channel); return inb(0x40 + channel); }
static u16 pit_count(int channel) {
  outb(0x43, channel << 6);
  u8 low = inb(0x40 + channel);
  return low | inb(0x40 + channel) << 8;
}
static void one_shot(u16 count) { outb(0x43, 0x30), outb(0x40, count), outb(0x40, count >> 8); }
static void listen(u32 milliseconds) {
  ticks = rtc_ticks = 0;
  __asm__ volatile("sti");
  wait_ms(milliseconds);
  __asm__ volatile("cli");
}

static void pics(void) {
  SHOW(inb(0x21)), SHOW(inb(0xa1));
  one_shot(1200), remap_pics(), outb(0x21, 0xff);
  SHOW(irr(0x20));
  wait_ms(2);
  SHOW(irr(0x20)), SHOW(poll(0x20));
  outb(0x21, 0xfa), outb(0xa1, 0xfe);
  SHOW(poll(0x20)), SHOW(irr(0x20)), SHOW(isr(0x20));

  /* IRQ 8 waits behind IRQ 0, until special mask mode or an EOI lets it by. */
  get(0x70, 0x0c), set(0x70, 0x0b, 0x42), wait_ms(3);
  SHOW(irr(0x20)), SHOW(irr(0xa0)), SHOW(poll(0x20));
  outb(0x20, 0x68), outb(0x21, 0xfb);
  SHOW(poll(0x20)), SHOW(poll(0xa0)), SHOW(isr(0x20)), SHOW(isr(0xa0));
  outb(0x20, 0x48), outb(0x20, 0xc1), outb(0x20, 0x20);
  SHOW(isr(0x20));
  outb(0x20, 0x60), outb(0xa0, 0x20);
  SHOW(isr(0x20)), SHOW(isr(0xa0));
  set(0x70, 0x0b, 0x02), get(0x70, 0x0c);
  outb(0x4d0, 0xff), outb(0x4d1, 0xff);
  SHOW(inb(0x4d0)), SHOW(inb(0x4d1));
  outb(0x4d0, 0), outb(0x4d1, 0);
}

static void pit(void) {
  start_timer(1193), remap_pics(), listen(2), listen(50);
  SHOW((ticks + 2) / 5), SHOW(pit_status(0) & 0x3f);
  one_shot(1193), listen(10);
  SHOW(ticks), SHOW(pit_status(0));

  outb(0x61, 1), outb(0x43, 0xb0), outb(0x42, 0x00), outb(0x42, 0x40);
  SHOW(inb(0x61) & 0x23);
  wait_ms(5);
  SHOW(pit_count(2) >> 8);
  wait_ms(10);
  SHOW(inb(0x61) & 0x23), SHOW(pit_count(2) >> 12);
  outb(0x43, 0xb6), outb(0x42, 0x00), outb(0x42, 0x40), wait_ms(2);
  SHOW(pit_count(2) >> 9), SHOW(pit_status(2));
  wait_ms(7);
  SHOW(pit_status(2));
}

static void show_date(void) {
  SHOW(get(0x70, 0x32)), SHOW(get(0x70, 9)), SHOW(get(0x70, 8)), SHOW(get(0x70, 7));
  SHOW(get(0x70, 4)), SHOW(get(0x70, 2));
}

static void rtc(void) {
  show_date();
  SHOW(get(0x70, 6)), SHOW(get(0x70, 0x0a) & 0x7f), SHOW(get(0x70, 0x0b)), SHOW(get(0x70, 0x0d));
  SHOW(get(0x70, 0x30)), SHOW(get(0x70, 0x31)), SHOW(get(0x70, 0x34)), SHOW(get(0x70, 0x35));
  outb(0x21, 0xfb), outb(0xa1, 0xfe), set(0x70, 0x0b, 0x42), listen(2), listen(49);
  SHOW((rtc_ticks + 2) / 5);

  /* The last second of a leap day's eve, with an alarm at midnight. */
  static const u8 moment[] = {0x59, 0, 0x59, 0, 0x23, 0, 2, 0x28, 0x02, 0x28};
  set(0x70, 0x0b, 0x82), set(0x70, 0x0a, 0x20);
  for (int i = 0; i < 10; i++) set(0x70, i, moment[i]);
  get(0x70, 0x0c), set(0x70, 0x0b, 0x22), rtc_ticks = 0;
  while (!rtc_ticks) __asm__ volatile("sti; hlt; cli");
  show_date();
  set(0x70, 0x0b, 0x04);
  show_date();
}

static void acpi(void) {
  SHOW(inw(0x604) & 1);
  outb(0xb2, 0xf1), outw(0x600, 0xffff), outw(0x602, 0x0100);
  SHOW(inw(0x604) & 1), SHOW(inw(0x600)), SHOW(inw(0x602)), SHOW(inl(0x608) >> 24);
}

void kmain(void) {
  set_gate(idt, 32, on_timer), set_gate(idt, 40, on_rtc), load_idt(idt, 48);
  pics(), pit(), rtc(), acpi();
  succeed();
}
