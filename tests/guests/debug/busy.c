/* Never ends, and keeps writing to each page of 8 MiB, so that history fills its budget. */
#include "guest.h"

enum { WORDS = 1 << 20 };
static volatile u64 words[WORDS];

void kmain(void) {
  for (u64 state = 1;;) words[next_random(&state) % WORDS] = state;
}
