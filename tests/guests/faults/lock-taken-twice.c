/* An early return keeps a lock, and the next taker counts its spins. */
// cflags: -O0
#include "system.h"

static int heap_lock;
static volatile u64 spins;

HELPER void lock(void) {
  while (!__sync_bool_compare_and_swap(&heap_lock, 0, 1)) {
    while (__atomic_load_n(&heap_lock, __ATOMIC_RELAXED)) spins++;
  }
}

static int try_reserve(u64 size) {
  lock();
  if (size > 4096) return 0;
  heap_lock = 0;
  return 1;
}

static void allocate(void) { lock(); }

void kmain(void) {
  try_reserve(16), try_reserve(8192);
  allocate();
  succeed();
}
