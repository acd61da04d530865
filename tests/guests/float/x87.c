/* 80-bit arithmetic on the x87. */
// cflags: -msse4.2 -m80387 -mmmx -mfpmath=sse -fno-math-errno
#include "float.h"

ORBITS(long double, __builtin_sqrtl)

void kmain(void) {
  open_serial();
  enable_floats();
  report("position", orbits(100000));
  succeed();
}
