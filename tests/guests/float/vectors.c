/* Packed singles and packed integers, as a compiler's vectorizer writes them. */
// cflags: -msse4.2 -m80387 -mmmx -mfpmath=sse -O3
#include "float.h"

#define COUNT 4096
static float wave[COUNT];
static u8 front[COUNT], back[COUNT];

static NOINLINE void blend(int alpha) {
  for (int i = 0; i < COUNT; i++) back[i] = (front[i] * alpha + back[i] * (255 - alpha)) >> 8;
  for (int i = 0; i < COUNT; i++) wave[i] = wave[i] * 0.99f + back[i] * 0.3f;
}

void kmain(void) {
  open_serial();
  enable_floats();
  for (int i = 0; i < COUNT; i++) front[i] = i * i >> 3 | 64;
  for (int round = 0; round < 10000; round++) blend(round & 255);
  u64 sum = 0;
  for (int i = 0; i < COUNT; i++) sum = sum * 31 + (int)wave[i];
  report("sum", sum);
  succeed();
}
