/* What the device guests share. They print only what does not depend on the machine's speed. */
#include "guest.h"

#define SHOW(expression) report(#expression, (u64)(expression))
#define MMIO(address) (*(volatile u32 *)(u64)(address))

HELPER void outl(u16 port, u32 value) { __asm__ volatile("outl %0, %1" : : "a"(value), "Nd"(port)); }
HELPER u16 inw(u16 port) { u16 value; __asm__ volatile("inw %1, %0" : "=a"(value) : "Nd"(port)); return value; }
HELPER u32 inl(u16 port) { u32 value; __asm__ volatile("inl %1, %0" : "=a"(value) : "Nd"(port)); return value; }

/* For chips with an index port and, after it, a data port. */
HELPER u8 get(u16 port, u8 index) { outb(port, index); return inb(port + 1); }
HELPER void set(u16 port, u8 index, u8 value) { outb(port, index), outb(port + 1, value); }

/* Identity-maps the GiB below 4 GiB, where the devices are. */
static inline void map_devices(void) {
  static u64 directory[512] __attribute__((aligned(4096)));
  for (u64 i = 0; i < 512; i++) directory[i] = 0xc0000000 + (i << 21) + 0x83;
  __asm__ volatile("" : : : "memory");
  pdpt[3] = (u64)directory + 3;
}

/* Waits on the ACPI timer. */
static inline void wait_ms(u32 milliseconds) {
  u32 start = inl(0x608);
  while (((inl(0x608) - start) & 0xffffff) < milliseconds * 3580) {
    for (volatile int i = 0; i < 500; i++) {}
  }
}
