/* memcpy and memset as string instructions, from a few bytes to a few pages. */
#include "guest.h"

static u8 buffer[1 << 16];

void kmain(void) {
  open_serial();
  u64 state = 1, sum = 0;
  for (int i = 0; i < 300000; i++) {
    u64 random = next_random(&state), length = (random >> 40) % (4 << i % 12), count = length;
    u8 *to = buffer + (random & 0x3fff), *from = buffer + 0x8000 + (random >> 16 & 0x3fff);
    __asm__ volatile("rep movsb" : "+D"(to), "+S"(from), "+c"(count) : : "memory");
    count = length / 8;
    __asm__ volatile("rep stosq" : "+D"(from), "+c"(count) : "a"(random) : "memory");
    sum = sum * 31 + buffer[random >> 48];
  }
  report("copy", sum);
  succeed();
}
