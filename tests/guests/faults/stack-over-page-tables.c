/* The stack's guard page is mapped, so a recursion runs on into the page tables. */
// cflags: -O0
#include "system.h"

static struct gate idt[48];
static u64 descend(u64 depth) { return depth == ~0ul ? 0 : descend(depth + 1) + 1; }

void kmain(void) {
  for (u64 page = 0; page < 512; page++) pt[page] = page << 12 | PRESENT | WRITABLE;
  load_idt(idt, 48);
  descend(0);
}
