// The operations of simd.h for AVX-512, which has byte permutations only WITH_VBMI.
#pragma once

#include <immintrin.h>

#define VECTOR_BYTES 64
#define WITH_CLASSES
#include "cpu/vector/isa/types.h"

INLINE Bytes select_bytes(Bytes mask, Bytes set, Bytes clear) {
  return (set & mask) | (clear & ~mask);
}

INLINE Bytes lookup_bytes(const uint8_t table[16], Bytes index) {
  return (Bytes)_mm512_shuffle_epi8(_mm512_broadcast_i32x4(_mm_loadu_si128((const void *)table)),
                                    (__m512i)index);
}

INLINE Floats lookup_floats(const float *table, Ints index, UNUSED bool below_eight) {
  return _mm512_permutexvar_ps((__m512i)index, _mm512_loadu_ps(table));
}

INLINE Ints count_below(Ints count, Floats a, Floats b) {
  return (Ints)_mm512_mask_sub_epi32((__m512i)count, _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ),
                                     (__m512i)count, _mm512_set1_epi32(-1));
}

INLINE uint64_t top_bits(Bytes bytes) {
  return _mm512_movepi8_mask((__m512i)bytes);
}

INLINE Wides multiply_low_halves(Wides a, Wides b) {
  return (Wides)_mm512_mul_epu32((__m512i)a, (__m512i)b);
}

INLINE void arrange_classes(UNUSED uint8_t row[CLASS_SLOTS]) {}

#ifdef WITH_VBMI

INLINE Bytes lookup_class_row(const uint8_t *row, int classes, Bytes index) {
  __m512i found =
      _mm512_permutex2var_epi8(_mm512_load_si512(row), (__m512i)index, _mm512_load_si512(row + 64));
  if (classes > 128)
    found = _mm512_mask_permutexvar_epi8(found, top_bits(index), (__m512i)index,
                                         _mm512_load_si512(row + 128));
  return (Bytes)found;
}

#else

// The 16-bit entries that hold two classes each.
INLINE __m512i lookup_class_pairs(const uint8_t *row, int classes, Halves pair) {
  if (classes <= 64) return _mm512_permutexvar_epi16((__m512i)pair, _mm512_load_si512(row));
  const __m512i found =
      _mm512_permutex2var_epi16(_mm512_load_si512(row), (__m512i)pair, _mm512_load_si512(row + 64));
  if (classes <= 128) return found;
  return _mm512_mask_permutexvar_epi16(found, _mm512_movepi16_mask((__m512i)(pair << 9)),
                                       (__m512i)pair, _mm512_load_si512(row + 128));
}

// Even and odd sites are looked up apart, and a shift brings each one's byte to its place.
INLINE Bytes lookup_class_row(const uint8_t *row, int classes, Bytes index) {
  const Halves both = (Halves)index;
  const __m512i even =
      _mm512_srlv_epi16(lookup_class_pairs(row, classes, both >> 1), (__m512i)(both << 3 & 8));
  const __m512i odd =
      _mm512_sllv_epi16(lookup_class_pairs(row, classes, both >> 9), (__m512i)(~both >> 5 & 8));
  return select_bytes((Bytes)((Halves){0} + 0xFF), (Bytes)even, (Bytes)odd);
}

#endif

enum { TOGETHER = 1 };

INLINE void lookup_classes(const uint8_t (*rows)[CLASS_SLOTS], int count, int classes,
                           const uint8_t *sites, Bytes found[TOGETHER][FEW_SPECIES]) {
  for (int r = 0; r < count; r++)
    found[0][r] = lookup_class_row(rows[r], classes, load_bytes(sites));
}
