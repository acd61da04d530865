/* What the fault guests and their healthy twins share: a full GDT, ring 3, MSRs and the APIC. */
#include "guest.h"

enum { KERNEL_CODE = 0x08, KERNEL_DATA = 0x10, USER_DATA = 0x1b, USER_CODE = 0x23, TSS = 0x28 };
enum { PRESENT = 1, WRITABLE = 2, USER = 4, LARGE = 0x80 };
enum { EFER = 0xc0000080, STAR = 0xc0000081, LSTAR = 0xc0000082 };

#define PAGE_ALIGNED __attribute__((aligned(4096)))
#define PTE(address) pt[(u64)(address) >> 12]
#define TOP(stack) ((u64)(stack) + sizeof(stack))

struct __attribute__((packed)) tss { u32 low; u64 rsp[3], middle, ist[7], high; u32 io_map; };

HELPER void sti(void) { __asm__ volatile("sti" : : : "memory"); }
HELPER void cli(void) { __asm__ volatile("cli" : : : "memory"); }
HELPER void hlt(void) { __asm__ volatile("hlt" : : : "memory"); }
HELPER void int3(void) { __asm__ volatile("int3" : : : "memory"); }
HELPER void flush_tlb(void) { __asm__ volatile("mov %0, %%cr3" : : "r"(pml4) : "memory"); }
HELPER u64 rdmsr(u32 index) {
  u32 low, high;
  __asm__ volatile("rdmsr" : "=a"(low), "=d"(high) : "c"(index));
  return (u64)high << 32 | low;
}
HELPER void wrmsr(u32 index, u64 value) {
  __asm__ volatile("wrmsr" : : "c"(index), "a"((u32)value), "d"((u32)(value >> 32)) : "memory");
}

HELPER void panic(const char *text) {
  print(text);
  for (;;) cli(), hlt();
}

HELPER void load_gdt(volatile u64 *table, int entries) {
  struct __attribute__((packed)) { u16 limit; volatile void *base; } pointer = {entries * 8 - 1, table};
  __asm__ volatile("lgdt %0" : : "m"(pointer) : "memory");
}

/* Loads a GDT of seven entries with the selectors above, and its TSS. */
HELPER void load_segments(volatile u64 *table, struct tss *tss) {
  u64 base = (u64)tss;
  table[1] = 0x00af9a000000ffff, table[2] = 0x00cf92000000ffff;
  table[3] = 0x00cff2000000ffff, table[4] = 0x00affa000000ffff;
  table[5] = (sizeof *tss - 1) | (base & 0xffffff) << 16 | 0x89ul << 40 | base >> 24 << 56;
  load_gdt(table, 7);
  __asm__ volatile("ltr %w0" : : "r"(TSS));
}

/* Opens the first 2 MiB to ring 3. */
HELPER void allow_user(void) {
  pml4[0] |= USER, pdpt[0] |= USER, pd[0] |= USER;
  for (int i = 0; i < 512; i++) pt[i] |= USER;
  flush_tlb();
}

HELPER void enter_user(void *entry, u64 stack, u64 code_selector) {
  __asm__ volatile("push %0; push %1; push $2; push %2; push %3; iretq"
                   : : "i"(USER_DATA), "r"(stack), "r"(code_selector), "r"(entry) : "memory");
}

HELPER void enable_sse(void) {
  __asm__ volatile("mov %%cr4, %%rax; or $0x600, %%rax; mov %%rax, %%cr4" : : : "rax");
}

/* Masks the PICs, and has the x2APIC's timer tick every millisecond. */
HELPER void start_apic_timer(u8 vector) {
  outb(0x21, 0xff), outb(0xa1, 0xff);
  wrmsr(0x1b, rdmsr(0x1b) | 0xc00);
  wrmsr(0x80f, 0x1ff), wrmsr(0x83e, 0xb), wrmsr(0x832, 1 << 17 | vector), wrmsr(0x838, 1000000);
}

/* Starts the timer at 1 kHz on vector 32, with interrupts still off. */
HELPER void start_ticks(struct gate *idt, void *handler) {
  set_gate(idt, 32, handler);
  load_idt(idt, 48);
  remap_pics();
  start_timer(1193);
}

/* Has the keyboard controller present a byte as if it had been typed. */
HELPER void fake_key(u8 scancode) { outb(0x64, 0xd2), outb(0x60, scancode); }
