/* The text buffer's address has a zero too many, and no IDT is loaded. */
#include "system.h"

NOINLINE static void put_letter(void) { *(volatile u16 *)0xb8000000 = 0x0f41; }

void kmain(void) {
  put_letter();
  succeed();
}
