/* Rings, gates, stacks, error codes and debug registers in long mode, against the Intel manual. */
#include "probe.h"

enum { ABSENT = 0x28, CALL_GATE = 0x30, TSS = 0x40 };

static u64 descriptors[10], gates[64], inner[512] __attribute__((aligned(16))), ist[512] __attribute__((aligned(16)));
static struct __attribute__((packed)) { u32 zero; u64 rsp[4], ist[8]; u16 unused, io_base; u8 io[32]; } tss;
volatile u64 watched;

static void set_vector(int number, u8 type, u8 stack) { gates[2 * number] = gate(8, stubs + 16 * number, type, stack); }
static void map(u64 address, u64 flags) { pt[address >> 12] = address | flags, invlpg(address); }
static u64 dr6(void) { u64 value; __asm__ volatile("mov %%dr6, %0; mov %1, %%dr6" : "=&r"(value) : "r"(0L)); return value; }
static void wrmsr(u32 index, u64 value) { __asm__ volatile("wrmsr" : : "c"(index), "a"((u32)value), "d"(value >> 32)); }

static void set_up(void) {
  descriptors[1] = segment(0, 0, 0x209a), descriptors[2] = segment(0, 0, 0x92);
  descriptors[3] = segment(0, 0, 0x20fa), descriptors[4] = segment(0, 0, 0xf2);
  descriptors[ABSENT / 8] = segment(0, 0, 0x12);
  descriptors[CALL_GATE / 8] = gate(8, stubs + 16 * 30, 0xec, 0);
  descriptors[TSS / 8] = segment((u64)&tss, sizeof tss - 1, 0x89);
  for (int i = 0; i < 32; i++) set_vector(i, i == DONE ? 0xee : 0x8e, 0);
  tss.rsp[0] = (u64)&inner[500], tss.ist[2] = (u64)&ist[501], tss.io_base = 104, tss.io[0x80 / 8] = 2;
  load_tables(descriptors, sizeof descriptors, gates, sizeof gates);
  pml4[0] |= 4, pdpt[0] |= 4, pd[0] |= 4;
  for (u64 page = 0x100000; page < 0x200000; page += 4096) map(page, 7);
  RAISES("mov $0x40, %ax; ltr %ax", DONE);
}

static void selectors(void) {
  CHECK(descriptors[TSS / 8] >> 40 & 15, 11);
  FAULTS("mov $0x40, %ax; ltr %ax", GP, TSS);
  FAULTS("mov $0x53, %ax; mov %ax, %ds", GP, 0x50);
  FAULTS("xor %eax, %eax; lldt %ax; mov $0x0c, %ax; mov %ax, %ds", GP, 0x0c);
  FAULTS("mov $0x28, %ax; mov %ax, %ds", NP, ABSENT);
  FAULTS("mov $0x28, %ax; mov %ax, %ss", SS, ABSENT);
  FAULTS("mov $0x23, %ax; mov %ax, %ss", GP, 0x20);
  RAISES("xor %eax, %eax; mov %ax, %ss", DONE);
  FAULTS(USER(2) "xor %eax, %eax; mov %ax, %ss", GP, 0);
  FAULTS(USER(2) "mov $0x10, %ax; mov %ax, %ds", GP, 0x10);
  FAULTS(USER(2) "push $8; push $0; lretq", GP, 8);
  RAISES(USER(2) "mov %ds, watched", DONE), CHECK(watched, 0);
  FAULTS("mov $1 << 62, %rax; mov (%rax), %rax", GP, 0);
  FAULTS("mov $1 << 62, %rax; mov (%rsp, %rax), %rax", SS, 0);
  FAULTS("pushf; orl $0x4000, (%rsp); popf; iretq", GP, 0);
}

static void rings(void) {
  FAULTS(USER(2) "hlt", GP, 0);
  CHECK(handler_stack, &inner[500 - 6]), CHECK(pushed[2], 0x1b), CHECK(pushed[3], 0x10002), CHECK(pushed[5], 0x23);
  FAULTS(USER(2) "cli", GP, 0);
  RAISES(USER(0x3002) "cli; in $0x81, %al", DONE);
  RAISES(USER(2) "in $0x80, %al", DONE);
  FAULTS(USER(2) "in $0x80, %ax", GP, 0);
  RAISES(USER(2) "push $0x3202; popf", DONE), CHECK(pushed[2], 2);
  RAISES(USER(2) "push $0x33; push $0; rex64 lcall *(%rsp)", 30);
  CHECK(handler_stack, &inner[500 - 4]), CHECK(pushed[1], 0x1b), CHECK(pushed[3], 0x23);
  FAULTS(USER(2) "push $0x33; push $0; rex64 ljmp *(%rsp)", GP, 8);
  FAULTS("mov %cr0, %rax; bts $18, %eax; mov %rax, %cr0;" USER(0x40002) "mov watched + 1, %eax", AC, 0);

  RAISES("syscall", UD);
  wrmsr(0xc0000080, 0xd01), wrmsr(0xc0000081, 8L << 32), wrmsr(0xc0000082, (u64)stubs + 16 * 29);
  RAISES(USER(2) "syscall", 29), CHECK(handler_stack, resume_stack - 4096);
  FAULTS(USER(2) "sysretq", GP, 0);
  FAULTS("mov $1 << 62, %rcx; sysretq", GP, 0), CHECK(pushed[2], 8);
}

static void delivery(void) {
  FAULTS(USER(2) "int3", GP, 8 * BP + 2);
  FAULTS("int $40", GP, 8 * 40 + 2);
  set_vector(UD, 0x0e, 0), FAULTS("ud2", NP, 8 * UD + 3);
  set_vector(UD, 0x86, 0), FAULTS("ud2", GP, 8 * UD + 3);
  set_vector(UD, 0x8e, 3), RAISES("ud2", UD), CHECK(handler_stack, &ist[500 - 5]);
  set_vector(UD, 0x8e, 0), set_vector(DE, 0x0e, 0), FAULTS("xor %ecx, %ecx; div %ecx", DF, 0);
  set_vector(DF, 0x8e, 3), map(0x9000, 0), FAULTS("mov $0x9800, %esp; push %rax", DF, 0);
}

static void pages(void) {
  FAULTS("mov 0x9008, %eax", PF, 0), CHECK(read_cr2(), 0x9008);
  FAULTS("incl 0x9008", PF, 2);
  FAULTS("mov 0x8ffe, %eax", PF, 0), CHECK(read_cr2(), 0x9000);
  map(0x9000, 1), FAULTS("movl $0, 0x9000", PF, 3);
  FAULTS(USER(2) "mov 0x9000, %eax", PF, 5);
  map(0x9000, 1L << 63 | 3), FAULTS("mov $0x9000, %eax; jmp *%rax", PF, 0x11);
  map(0x9000, 1L << 51 | 3), FAULTS("mov 0x9000, %eax", PF, 9);
  map(0x9000, 3), RAISES("mov 0x9000, %eax", DONE), CHECK(pt[9] & 0x60, 0x20);
  RAISES("mov %eax, 0x9000", DONE), CHECK(pt[9] & 0x60, 0x60);
}

#define STEP "pushf; orl $0x100, (%rsp); popf;"

static void debugging(void) {
  extern char stepped[], shadowed[], written[], fetched[];
  RAISES(STEP "nop; stepped: nop", DB), CHECK(pushed[0], stepped), CHECK(dr6(), 0xffff4ff0);
  RAISES("mov %ss, %ax;" STEP "mov %ax, %ss; nop; shadowed: nop", DB), CHECK(pushed[0], shadowed), dr6();
  RAISES("mov %ss, %ax;" STEP "mov %ax, %ss; int1", DB), CHECK(dr6(), 0xffff0ff0);
  RUN("mov $watched, %eax; mov %rax, %dr1; mov $fetched, %eax; mov %rax, %dr0; mov $0xd00005, %eax; mov %rax, %dr7");
  RAISES("mov watched, %eax; movb $1, watched + 3; written: nop", DB), CHECK(pushed[0], written), CHECK(dr6() & 15, 2);
  RAISES("nop; fetched: nop", DB), CHECK(pushed[0], fetched), CHECK(dr6() & 15, 1);
  RAISES("mov $0x2000, %eax; mov %rax, %dr7; mov %dr0, %rax", DB), CHECK(dr6(), 0xffff2ff0);
  RAISES("mov $0x179, %ecx; rdmsr", DONE);
}

void kmain(void) {
  set_up(), selectors(), rings(), delivery(), pages(), debugging();
  conclude();
}
