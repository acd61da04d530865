/* Writes to the serial port and the screen as fast as it can, for ever. */
#include "guest.h"

void kmain(void) {
  volatile u16 *screen = (u16 *)0xb8000;
  open_serial();
  for (u64 line = 0;; line++) {
    report("flood", line);
    for (int cell = 0; cell < 80; cell++) screen[(line * 80 + cell) % 2000] = line * 257 + cell;
  }
}
