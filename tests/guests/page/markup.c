/* Markup wherever a page might show it: <img src=x onerror="document.title='injected'"> */
#include "guest.h"

#define MARKUP "<img src=x onerror=\"document.title='injected'\">"

NOINLINE void rest(void) __asm__("\"<i>rest</i>\"");
NOINLINE void rest(void) {
  for (;;) __asm__ volatile("sti; hlt");
}

void kmain(void) {
  volatile u16 *screen = (u16 *)0xb8000;
  for (const char *c = MARKUP; *c; c++) *screen++ = 0x0f00 | *c;
  open_serial();
  /* A true colour and a hyperlink, which a terminal would turn into a style and an element. */
  print("\033[38;2;1;200;3m\033]8;;http://localhost/\033\\" MARKUP "\033]8;;\033\\\n");
  outb(0x21, 0xff);
  rest();
}
