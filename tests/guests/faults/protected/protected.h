/* The runtime of the guests that stay in 32-bit protected mode. It needs no boot.S. */
#pragma GCC diagnostic ignored "-Wpointer-to-int-cast"
#include "guest.h"

#define STACK_TOP 0x200000

/* A function in assembly, which has a symbol and no call-frame information. */
#define STUB(name, code) \
  void name(void);       \
  __asm__(".text; .type " #name ", @function; " #name ": " code "; .size " #name ", . - " #name)

__asm__(".section .multiboot, \"a\"; .long 0x1badb002, 0, -0x1badb002; .globl _start");
STUB(_start, "mov $0x200000, %esp; call kmain; 1: hlt; jmp 1b");

struct __attribute__((packed)) table_pointer { u16 limit; void *base; };

/* Loads the first entries of a flat GDT. With all three, it reloads the segment registers. */
HELPER void load_gdt(int entries) {
  static u64 table[] = {0, 0x00cf9a000000ffff, 0x00cf92000000ffff};
  __asm__ volatile("lgdt %0" : : "m"((struct table_pointer){entries * 8 - 1, table}));
  if (entries < 3) return;
  __asm__ volatile("ljmp $8, $1f; 1: mov %0, %%ds; mov %0, %%es; mov %0, %%ss" : : "r"(0x10));
}

HELPER void start_paging(u32 root) {
  __asm__ volatile("mov %0, %%cr3; mov %%cr0, %0; bts $31, %0; mov %0, %%cr0; nop" : "+r"(root) : : "memory");
}

HELPER void install(int vector, void (*handler)(void)) {
  static u64 table[48];
  u64 offset = (u32)handler;
  table[vector] = (offset & 0xffff) | 8 << 16 | 0x8eull << 40 | offset >> 16 << 48;
  __asm__ volatile("lidt %0" : : "m"((struct table_pointer){sizeof table - 1, table}) : "memory");
}
