/* The kernel writes to the screen and returns to the boot code, which halts. */
#include "system.h"

void kmain(void) {
  volatile u16 *screen = (u16 *)0xb8000;
  for (const char *c = "All done"; *c; c++) *screen++ = 0x0f00 | *c;
}
