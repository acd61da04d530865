/* The kernel asks the keyboard for a scancode set that Longmode lacks. */
#include "system.h"

NOINLINE static void select_set(void) { outb(0x60, 0xf0), inb(0x60), outb(0x60, 3), inb(0x60); }

void kmain(void) {
  select_set();
  succeed();
}
