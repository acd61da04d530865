/* What a Rust debug build looks like: layers of tiny functions that pass small structs in memory. */
// cflags: -O0
#include "guest.h"

struct range { u64 next, end; };
struct option { u64 some, value; };
struct slice { u64 *items; u64 length; };

static int less(const u64 *a, const u64 *b) { return *a < *b; }
static u64 clone(const u64 *value) { return *value; }
static u64 checked_add(u64 a, u64 b) {
  u64 sum;
  if (__builtin_add_overflow(a, b, &sum)) __builtin_trap();
  return sum;
}
static u64 replace(u64 *place, u64 value) {
  u64 old = clone(place);
  *place = value;
  return old;
}
static struct option next(struct range *range) {
  if (!less(&range->next, &range->end)) return (struct option){0, 0};
  return (struct option){1, replace(&range->next, checked_add(clone(&range->next), 1))};
}
static u64 *at(struct slice slice, u64 index) {
  if (!less(&index, &slice.length)) __builtin_trap();
  return slice.items + index;
}
static void for_each(struct slice slice, void (*visit)(u64 *, u64 *), u64 *state) {
  struct range range = {0, slice.length};
  for (struct option i; (i = next(&range)).some;) visit(at(slice, i.value), state);
}

static void scramble(u64 *item, u64 *state) { replace(item, next_random(state) >> 32); }
static void total(u64 *item, u64 *sum) { *sum = checked_add(*sum, clone(item)); }

static u64 items[1000];

void kmain(void) {
  open_serial();
  u64 state = 1, sum = 0;
  for (int round = 0; round < 3000; round++) {
    for_each((struct slice){items, 1000}, scramble, &state);
    for_each((struct slice){items, 1000}, total, &sum);
  }
  report("iterators", sum);
  succeed();
}
