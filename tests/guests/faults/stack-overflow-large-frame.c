/* One local array is larger than the whole stack. */
#include "system.h"

static struct gate idt[48];

NOINLINE static u8 fill_buffer(void) {
  volatile u8 buffer[66000];
  for (u64 i = 0; i < sizeof buffer; i++) buffer[i] = i;
  return buffer[7];
}

void kmain(void) {
  load_idt(idt, 48);
  fill_buffer();
  succeed();
}
