/* A kernel that counts forever with interrupts off is at work, not hung. */
#include "system.h"

void kmain(void) {
  for (volatile u64 count = 0;; count++) {}
}
