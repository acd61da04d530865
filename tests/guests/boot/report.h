/* Output and exit for the boot guests, which run in 16- and 32-bit mode. */
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;

static inline void outb(u16 port, u8 value) { __asm__ volatile("outb %0, %1" : : "a"(value), "Nd"(port)); }
static inline u8 inb(u16 port) { u8 value; __asm__ volatile("inb %1, %0" : "=a"(value) : "Nd"(port)); return value; }

static void put(char c) {
  while (!(inb(0x3fd) & 0x20)) {}
  outb(0x3f8, c);
}
static void print(const char *text) { while (*text) put(*text++); }
static void hex(u32 value) {
  int shift = 28;
  while (shift > 0 && !(value >> shift)) shift -= 4;
  for (put(' '); shift >= 0; shift -= 4) put("0123456789abcdef"[value >> shift & 15]);
}
static void say_all(const char *label, const u32 *values, u32 count) {
  print(label);
  while (count--) hex(*values++);
  put('\n');
}
/* One line: a label and some numbers. */
#define say(label, ...) say_all(label, (u32[]){__VA_ARGS__}, sizeof (u32[]){__VA_ARGS__} / 4)
static inline void say_text(const char *label, const char *text) { print(label), put(' '), print(text), put('\n'); }

/* Exit status 33 through isa-debug-exit. */
static void succeed(void) { for (;;) outb(0xf4, 0x10); }
