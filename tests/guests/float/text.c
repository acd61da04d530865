/* SSE4.2's string comparisons, as glibc's strcspn uses them, and its CRC. */
// cflags: -msse4.2 -m80387 -mmmx -mfpmath=sse
#include "float.h"

typedef char chunk __attribute__((vector_size(16)));
#define CHUNKS 1024
static chunk text[CHUNKS];

static NOINLINE u64 scan(u64 sum) {
  const chunk marks = {' ', ',', '.', ';'};
  for (int i = 0; i < CHUNKS; i++) {
    sum = __builtin_ia32_crc32di(sum, __builtin_ia32_pcmpistri128(marks, text[i], 0));
  }
  return sum;
}

void kmain(void) {
  open_serial();
  enable_floats();
  for (int i = 0; i < 16 * CHUNKS; i++) text[i / 16][i % 16] = 32 + i * i % 91;
  u64 sum = 0;
  for (int round = 0; round < 5000; round++) sum = scan(sum);
  report("sum", sum);
  succeed();
}
