/* The kernel sends a command to a floppy controller, which Longmode lacks. */
#include "system.h"

NOINLINE static void recalibrate(void) { outb(0x3f5, 7); }

void kmain(void) {
  recalibrate();
  succeed();
}
