/* AVX is used only if CPUID advertises it. */
#include "system.h"

void kmain(void) {
  u32 leaf = 1, features;
  __asm__ volatile("cpuid" : "+a"(leaf), "=c"(features) : : "rbx", "rdx");
  if (features >> 28 & 1) __asm__ volatile("vzeroall");
  succeed();
}
