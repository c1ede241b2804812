// The operations of simd.h for AVX2.
#pragma once

#include <immintrin.h>

#define VECTOR_BYTES 32
#define WITH_CLASSES
#include "cpu/vector/isa/types.h"

INLINE Bytes select_bytes(Bytes mask, Bytes set, Bytes clear) {
  Bytes chosen;  // GCC 12 puts a needless comparison before the intrinsic.
  __asm__("vpblendvb %3, %2, %1, %0" : "=x"(chosen) : "x"(clear), "xm"(set), "x"(mask));
  return chosen;
}

INLINE Bytes lookup_bytes(const uint8_t table[16], Bytes index) {
  return (Bytes)_mm256_shuffle_epi8(
      _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)table)), (__m256i)index);
}

INLINE Floats lookup_floats(const float *table, Ints index, bool below_eight) {
  const __m256 low = _mm256_permutevar8x32_ps(_mm256_loadu_ps(table), (__m256i)index);
  if (below_eight) return low;
  // Only triples count to nine, so the upper entries can come from the cheaper in-lane shuffle.
  const __m256 high =
      _mm256_permutevar_ps(_mm256_broadcast_ps((const void *)(table + 8)), (__m256i)index);
  return _mm256_blendv_ps(low, high, (__m256)_mm256_slli_epi32((__m256i)index, 28));
}

INLINE Ints count_below(Ints count, Floats a, Floats b) {
  return count - (a < b);
}

INLINE uint64_t top_bits(Bytes bytes) {
  return (uint32_t)_mm256_movemask_epi8((__m256i)bytes);
}

INLINE Wides multiply_low_halves(Wides a, Wides b) {
  return (Wides)_mm256_mul_epu32((__m256i)a, (__m256i)b);
}

// A shuffle reads 16 entries, and gives zero for a negative index. So as the index falls by 16 from
// chunk to chunk, its own chunk answers, and so do up to seven before it. Each chunk is stored so
// that the exclusive or of those answers is the entry.
INLINE void arrange_classes(uint8_t row[CLASS_SLOTS]) {
  for (int chunk = 1; chunk < CLASS_SLOTS / 16; chunk++)
    for (int earlier = MAX(0, chunk - 7); earlier < chunk; earlier++)
      for (int i = 0; i < 16; i++) row[16 * chunk + i] ^= row[16 * earlier + i];
}

enum { TOGETHER = 2 };

INLINE void lookup_classes(const uint8_t (*rows)[CLASS_SLOTS], int count, int classes,
                           const uint8_t *sites, Bytes found[TOGETHER][FEW_SPECIES]) {
  Bytes index[TOGETHER] = {load_bytes(sites), load_bytes(sites + VECTOR_BYTES)};
  for (int r = 0; r < count; r++)
    for (int k = 0; k < TOGETHER; k++) found[k][r] = lookup_bytes(rows[r], index[k]);
  FULLY_UNROLLED
  for (int first = 16; first < CLASS_SLOTS; first += 16) {
    if (first >= classes) break;
    // Past 128, an index that went on falling would wrap round to a positive one.
    for (int k = 0; k < TOGETHER; k++)
      index[k] = first <= 128 ? index[k] - 16
                              : (Bytes)_mm256_subs_epi8((__m256i)index[k], _mm256_set1_epi8(16));
    for (int r = 0; r < count; r++) {
      for (int k = 0; k < TOGETHER; k++) found[k][r] ^= lookup_bytes(rows[r] + first, index[k]);
      // GCC would otherwise do all shuffles first, and spill their results.
      __asm__ volatile("" : "+x"(found[0][r]), "+x"(found[1][r]));
    }
  }
}
