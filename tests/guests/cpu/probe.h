/*
 * Runs snippets of code and checks how each ends, in 32-bit or in 64-bit mode. Whatever event comes
 * first is recorded, and the guest goes on in ring 0 after the snippet.
 */
#include "guest.h"

typedef uintptr_t word;

enum { DE, DB, BP = 3, BR = 5, UD, DF = 8, TS = 10, NP, SS, GP, PF, AC = 17, DONE = 31 };

/* The top of the handler's stack: the error code if the vector has one, then the return frame. */
volatile word pushed[10], handler_stack, vector;
word resume_at, resume_stack;
static int failures;

#ifdef __x86_64__
#define R(name) "%r" #name
#define WIDE "q"
#define MORE_CLOBBERS , "r11"
#else
#define R(name) "%e" #name
#define WIDE "l"
#define MORE_CLOBBERS
#endif

/* 32 stubs, 16 bytes apart. */
extern char stubs[];
__asm__(".text; .balign 16; stubs: .set number, 0; .rept 32; .balign 16\n"
        "  mov $number, %ebx; jmp record; .set number, number + 1; .endr\n"
        "record: mov $0x10, %eax; mov %eax, %ds; mov %eax, %es; mov " R(bx) ", vector\n"
        "  mov " R(sp) ", handler_stack; mov " R(sp) ", " R(si) "; mov $pushed, %edi\n"
        "  mov $10, %ecx; cld; rep movs" WIDE "\n"
        "  mov %eax, %ss; mov resume_stack, " R(sp) "; push $2; popf; jmp *resume_at\n");

static inline __attribute__((always_inline)) void clobber(void) {
  __asm__ volatile("" : : : "eax", "ebx", "ecx", "edx", "esi", "edi", "memory" MORE_CLOBBERS);
}

/* The snippet may change any of the registers above. */
#define RUN(code) ({ \
  clobber(); \
  __asm__ volatile("mov" WIDE " $9f, resume_at; mov " R(sp) ", resume_stack;" code "; int $31; 9:"); \
  clobber(); \
})

/* Goes on in ring 3, with flags of one's choice. */
#define USER(flags) "mov " R(sp) ", " R(ax) "; sub $4096, " R(ax) "; push $0x23; push " R(ax) "; push $" #flags \
                    "; push $0x1b; push $8f; iret" WIDE "; 8:"

static NOINLINE void check(int line, u64 actual, u64 expected) {
  if (actual == expected) return;
  failures++, report("line", line), report("  has", actual), report("  for", expected);
}

#define CHECK(actual, expected) check(__LINE__, (word)(actual), (word)(expected))
#define RAISES(code, number) (RUN(code), CHECK(vector, number))
#define FAULTS(code, number, error) (RAISES(code, number), CHECK(pushed[0], error))

static inline u64 segment(u32 base, u32 limit, u16 attributes) {
  return (limit & 0xffff) | (u64)(base & 0xffffff) << 16 | (u64)attributes << 40 |
         (u64)(limit >> 16) << 48 | (u64)(base >> 24) << 56;
}

/* The first 8 bytes of a gate. `type` is its second byte of attributes. */
static inline u64 gate(u16 selector, void *target, u8 type, u8 parameters_or_ist) {
  u64 offset = (word)target;
  return (offset & 0xffff) | (u32)selector << 16 | (u64)parameters_or_ist << 32 | (u64)type << 40 | offset >> 16 << 48;
}

static inline void load_tables(u64 *gdt, int gdt_size, u64 *idt, int idt_size) {
  struct __attribute__((packed)) { u16 limit; void *base; } gdtr = {gdt_size - 1, gdt}, idtr = {idt_size - 1, idt};
  __asm__ volatile("lgdt %0; lidt %1" : : "m"(gdtr), "m"(idtr) : "memory");
}

static inline void conclude(void) {
  report("failures", failures);
  succeed();
}
