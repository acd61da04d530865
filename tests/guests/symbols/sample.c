/* Variables of many types, inlined calls, and a stack that crosses a stub and two handlers. */
#include "system.h"

enum state { READY, BLOCKED = 7 };
struct task {
  char name[8];
  enum state state;
  int priority : 5;
  unsigned flags : 11;
  struct task *next;
  union { u32 word; u8 bytes[4]; };
};

struct task tasks[2] = {{"idle", READY, -3, 1025, &tasks[1], {0x01020304}}, {"shell", BLOCKED}};
short grid[2][3] = {{1, 2, 3}, {4, 5, -6}};
const char *motto = "long mode";
double ratio = 0.375;
_Bool done = 1;
u64 mask = 0xffffffffffffffff;

static struct gate idt[48];
volatile u64 sink;

NOINLINE void leaf(int depth, struct task *task) {
  volatile long doubled = 2 * depth;
  sink = doubled + task->state; /* in leaf */
}

static inline __attribute__((always_inline)) void visit(int depth) {
  leaf(depth + 1, &tasks[1]); /* in visit */
  sink++;
}

HANDLER static void on_page_fault(struct frame *frame, u64 code) {
  visit(20);
  pt[read_cr2() >> 12] |= PRESENT;
}

NOINLINE void dispatch(void) {
  volatile u8 scratch[200];
  scratch[sink & 127] = 1;
  *(volatile u64 *)0x1ff000 = scratch[0];
}

void stub(void);
__asm__(".text; .type stub, @function\n"
        "stub: push $0; push $3; push %rax; push %rdx; call dispatch\n"
        "pop %rdx; pop %rax; add $16, %rsp; iretq\n"
        ".size stub, . - stub");

NOINLINE static u64 recurse(int depth) {
  if (depth == 0) int3();
  else sink += recurse(depth - 1);
  return sink;
}

void kmain(void) {
  set_gate(idt, 3, stub);
  set_gate(idt, 14, on_page_fault);
  load_idt(idt, 48);
  pt[0x1ff] &= ~PRESENT;
  recurse(2);
  succeed();
}
