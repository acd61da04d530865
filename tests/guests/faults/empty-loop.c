/* The kernel ends in an empty loop. */
#include "system.h"

void kmain(void) {
  for (;;) {}
}
