/* A writable page lies under a directory entry that is not. */
#include "system.h"

static struct gate idt[48];
static u64 table[512] PAGE_ALIGNED;

NOINLINE static void add_table(void) { pd[4] = (u64)table | PRESENT; }
NOINLINE static void map_page(void) { table[0] = 0x800000 | PRESENT | WRITABLE; }

void kmain(void) {
  load_idt(idt, 48);
  add_table();
  map_page();
  *(volatile u64 *)0x800000 = 1;
  succeed();
}
