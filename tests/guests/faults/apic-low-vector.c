/* The APIC's timer is given vector 17, which has no gate. */
#include "system.h"

static struct gate idt[48];

void kmain(void) {
  load_idt(idt, 48);
  start_apic_timer(17);
  for (;;) sti(), hlt();
}
