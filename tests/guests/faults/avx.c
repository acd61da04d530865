/* An AVX instruction runs on a CPU that does not advertise it. */
#include "system.h"

static struct gate idt[48];

NOINLINE static void clear_vectors(void) { __asm__ volatile("vzeroall"); }

void kmain(void) {
  load_idt(idt, 48);
  clear_vectors();
  succeed();
}
