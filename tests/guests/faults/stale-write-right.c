/* A page is made read-only without invlpg, and a write still gets through. */
#include "system.h"

#define PAGE 0x400000ul

NOINLINE static void protect(void) { pd[PAGE >> 21] &= ~(u64)WRITABLE; }
NOINLINE static void scribble(void) { *(volatile u64 *)PAGE = 1; }

void kmain(void) {
  scribble();
  protect();
  for (int i = 0; i < 100; i++) scribble();
  succeed();
}
