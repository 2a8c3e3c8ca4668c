/* The 128-bit sums of assembly/math/wide.ts. Once inlined, they live in registers. */
#ifndef WASM_WIDE_H
#define WASM_WIDE_H

#include "guest.h"

#define WASM_IMPORT static inline __attribute__((always_inline, unused))

struct w2c_host;

typedef struct WideSum {
  uint64_t low;
  uint64_t high;
} WideSum;

/* An index is always a constant. The mask keeps a wrong one in bounds. */
static WideSum wide_sums[4];
#define WIDE_SUM(index) (&wide_sums[(index) & 3])

/* gcc reorders long chains of __int128 additions until they spill, so x86 spells them out. */
WASM_IMPORT void wide_add_plain(WideSum *sum, uint64_t low, uint64_t high) {
#ifdef __x86_64__
  uint64_t sum_low = sum->low;
  uint64_t sum_high = sum->high;
  __asm__("addq %2, %0; adcq %3, %1" : "+&r"(sum_low), "+r"(sum_high) : "r"(low), "r"(high) : "cc");
  *sum = (WideSum){sum_low, sum_high};
#else
  unsigned __int128 total =
      (((unsigned __int128)sum->high << 64) | sum->low) + (((unsigned __int128)high << 64) | low);
  *sum = (WideSum){(uint64_t)total, (uint64_t)(total >> 64)};
#endif
}

/* The compiler cannot see through assembly, so adding to a sum that it knows is zero is spared. */
WASM_IMPORT void wide_add(WideSum *sum, uint64_t low, uint64_t high) {
  uint64_t bits = sum->low | sum->high;
  if (__builtin_constant_p(bits) && bits == 0)
    *sum = (WideSum){low, high};
  else
    wide_add_plain(sum, low, high);
}

#if defined(__x86_64__) && !defined(__clang__)
#define WIDE_MULTIPLY(low, high, a, b)                                                             \
  __asm__("imulq %3" : "=a"(low), "=d"(high) : "%0"(a), "rm"(b) : "cc")
#else
#define WIDE_MULTIPLY(low, high, a, b)                                                             \
  __int128 product = (__int128)(int64_t)(a) * (int64_t)(b);                                        \
  low = (uint64_t)product;                                                                         \
  high = (uint64_t)(product >> 64)
#endif

WASM_IMPORT void w2c_host_clear(struct w2c_host *host, uint32_t index) {
  *WIDE_SUM(index) = (WideSum){0, 0};
}

WASM_IMPORT void w2c_host_mac(struct w2c_host *host, uint32_t index, uint64_t a, uint64_t b) {
  /* For a power of two, shifts are quicker. */
  if (__builtin_constant_p(b) && (int64_t)b > 1 && (b & (b - 1)) == 0) {
    wide_add(WIDE_SUM(index), a * b, (uint64_t)((int64_t)a >> (64 - __builtin_ctzll(b))));
    return;
  }
  uint64_t low, high;
  WIDE_MULTIPLY(low, high, a, b);
  wide_add(WIDE_SUM(index), low, high);
}

/*
 * w2c_host_mac without its shortcuts for a zero sum and for a power of two. gcc carries an unused
 * shortcut through most of its passes, and unrolled arithmetic has thousands of products. So the
 * build calls this where no shortcut applies.
 */
WASM_IMPORT void wide_mac_plain(struct w2c_host *host, uint32_t index, uint64_t a, uint64_t b) {
  uint64_t low, high;
  WIDE_MULTIPLY(low, high, a, b);
  wide_add_plain(WIDE_SUM(index), low, high);
}

WASM_IMPORT void w2c_host_add(struct w2c_host *host, uint32_t index, uint64_t value) {
  wide_add(WIDE_SUM(index), value, (uint64_t)((int64_t)value >> 63));
}

WASM_IMPORT void w2c_host_merge(struct w2c_host *host, uint32_t index, uint32_t other) {
  wide_add(WIDE_SUM(index), WIDE_SUM(other)->low, WIDE_SUM(other)->high);
}

WASM_IMPORT void w2c_host_shift(struct w2c_host *host, uint32_t index, uint32_t bits) {
  WideSum *sum = WIDE_SUM(index);
  /* `bits` is from 1 to 63. A shift of an __int128 would be a shrd, which is slow on AMD. */
  sum->low = (sum->low >> (bits & 63)) + (sum->high << (-bits & 63));
  sum->high = (uint64_t)((int64_t)sum->high >> (bits & 63));
}

WASM_IMPORT uint64_t w2c_host_low(struct w2c_host *host, uint32_t index) {
  return WIDE_SUM(index)->low;
}

#endif
