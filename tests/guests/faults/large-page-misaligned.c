/* A large page's frame is not aligned to 2 MiB, and the handler panics. */
#include "system.h"

static struct gate idt[48];

HANDLER static void on_page_fault(struct frame *frame, u64 code) { panic("panic\n"); }

NOINLINE static void map_large(u64 frame) { pd[4] = frame | PRESENT | WRITABLE | LARGE; }

void kmain(void) {
  set_gate(idt, 14, on_page_fault);
  load_idt(idt, 48);
  map_large(0x810000);
  *(volatile u64 *)0x800000 = 1;
  succeed();
}
