// The operations of simd.h for any processor. With no byte shuffle, classes would gain nothing.
#pragma once

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define PORTABLE
#define VECTOR_BYTES 16
#include "cpu/vector/isa/types.h"

INLINE Bytes select_bytes(Bytes mask, Bytes set, Bytes clear) {
  return (set & mask) | (clear & ~mask);
}

// Tables are constant and mostly zero, so few of these comparisons are left after inlining.
INLINE Bytes lookup_bytes(const uint8_t table[16], Bytes index) {
  Bytes found = {0};
  FULLY_UNROLLED
  for (int species = 1; species <= FEW_SPECIES; species++)
    if (table[species]) found |= (Bytes)(index == (uint8_t)species) & table[species];
  return found;
}

INLINE Floats lookup_floats(const float *table, Ints index, UNUSED bool below_eight) {
  return (Floats){table[index[0] & 15], table[index[1] & 15], table[index[2] & 15],
                  table[index[3] & 15]};
}

INLINE Ints count_below(Ints count, Floats a, Floats b) {
  return count - (a < b);
}

INLINE uint64_t top_bits(Bytes bytes) {
  const Wides tops = (Wides)(bytes & 0x80);
  const uint64_t gather = 0x0002040810204081U;
  return tops[0] * gather >> 56 | tops[1] * gather >> 56 << 8;
}

INLINE Wides multiply_low_halves(Wides a, Wides b) {
#ifdef __SSE2__
  return (Wides)_mm_mul_epu32((__m128i)a, (__m128i)b);
#else
  return (a & 0xFFFFFFFFU) * (b & 0xFFFFFFFFU);
#endif
}
