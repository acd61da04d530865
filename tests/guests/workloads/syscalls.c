/* A program in ring 3 that does little but call its kernel, by syscall and by int. */
#include "system.h"

#define FMASK 0xc0000084
#define KERNEL_GS_BASE 0xc0000102

static struct gate idt[48];
static u64 segments[7];
static struct tss tss;
static u8 kernel_stack[4096], user_stack[4096];
static volatile struct { u64 calls; } this_cpu;

void on_syscall(void);
__asm__("on_syscall: swapgs; add %rdi, %gs:0; swapgs; sysretq");

HANDLER static void on_int(struct frame *frame) { this_cpu.calls++; }
HANDLER static void on_exit(struct frame *frame) { report("syscalls", this_cpu.calls), succeed(); }

NOINLINE static void user_main(void) {
  for (u64 i = 0; i < 2000000; i++) {
    __asm__ volatile("syscall" : : "D"(i) : "rcx", "r11", "memory");
    if (i % 4 == 0) __asm__ volatile("int $46");
  }
  __asm__ volatile("int $47");
}

void kmain(void) {
  open_serial();
  tss.rsp[0] = TOP(kernel_stack);
  load_segments(segments, &tss);
  set_gate(idt, 46, on_int), set_gate(idt, 47, on_exit);
  idt[46].type = idt[47].type = 0xee;
  load_idt(idt, 48);
  allow_user();
  wrmsr(EFER, rdmsr(EFER) | 1);
  wrmsr(STAR, (u64)(USER_DATA - 8) << 48 | (u64)KERNEL_CODE << 32);
  wrmsr(LSTAR, (u64)on_syscall), wrmsr(FMASK, 0x200), wrmsr(KERNEL_GS_BASE, (u64)&this_cpu);
  __asm__ volatile("mov %0, %%rsp; mov $2, %%r11; sysretq" : : "a"(TOP(user_stack)), "c"(user_main));
}
