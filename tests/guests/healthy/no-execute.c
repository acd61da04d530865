/* A page is marked no-execute after EFER.NXE has been set. */
#include "system.h"

#define PAGE 0x1ff000ul

void kmain(void) {
  wrmsr(EFER, rdmsr(EFER) | 1 << 11);
  PTE(PAGE) |= 1ul << 63;
  invlpg(PAGE);
  *(volatile u64 *)PAGE = 1;
  succeed();
}
