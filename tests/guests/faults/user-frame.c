/* A frame for entering ring 3 has a code selector without RPL 3. */
#include "system.h"

static struct gate idt[48];
static u64 segments[7];
static struct tss tss;
static u8 user_stack[4096];

NOINLINE static void user_main(void) { for (;;) {} }

void kmain(void) {
  load_segments(segments, &tss);
  load_idt(idt, 48);
  enter_user(user_main, TOP(user_stack), USER_CODE & ~3);
}
