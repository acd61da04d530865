/* Scalar SSE arithmetic on doubles. */
// cflags: -msse4.2 -m80387 -mmmx -mfpmath=sse -fno-math-errno
#include "float.h"

ORBITS(double, __builtin_sqrt)

void kmain(void) {
  open_serial();
  enable_floats();
  report("position", orbits(300000));
  succeed();
}
