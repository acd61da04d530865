/* Random updates over 96 MiB, which is three times what the TLB reaches. */
#include "guest.h"

enum { WORDS = 12 << 20 };
static volatile u64 *const table = (u64 *)0x1000000;

void kmain(void) {
  open_serial();
  u64 state = 1, sum = 0;
  for (int i = 0; i < WORDS; i++) table[i] = 0;
  for (int i = 0; i < 5000000; i++) sum += table[next_random(&state) % WORDS] += i;
  report("scatter", sum);
  succeed();
}
