// Vector types at the width of the instruction set being compiled, and the few operations that the
// compiler's vector extensions do not express well.
#pragma once

#include <string.h>

#include "cpu/tile.h"

#if defined(__AVX512BW__)
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
#ifdef __SSE2__
#include <immintrin.h>
#endif

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__,
               "lanes are reinterpreted at other widths");

#define INLINE static inline __attribute__((always_inline))
#define FULLY_UNROLLED _Pragma("GCC unroll 16")

// A vector of site bytes widens to QUARTERS vectors of 32-bit lanes.
enum { LANES = VECTOR_BYTES / 4, WIDE_LANES = VECTOR_BYTES / 8, QUARTERS = 4 };

typedef uint8_t Bytes __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t Ints __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t Wides __attribute__((vector_size(VECTOR_BYTES)));
typedef float Floats __attribute__((vector_size(VECTOR_BYTES)));
typedef uint16_t Halves __attribute__((vector_size(VECTOR_BYTES)));

INLINE Bytes load_bytes(const void *from) {
  Bytes bytes;
  memcpy(&bytes, from, sizeof bytes);
  return bytes;
}

INLINE void store_bytes(void *to, Bytes bytes) {
  memcpy(to, &bytes, sizeof bytes);
}

INLINE Bytes select_bytes(Bytes mask, Bytes set, Bytes clear) {
  return (set & mask) | (clear & ~mask);
}

// All ones in the first `count` lanes.
INLINE Bytes leading_lanes(int count) {
  Bytes lane;
  for (int i = 0; i < VECTOR_BYTES; i++) lane[i] = (uint8_t)i;
  return (Bytes)(lane < (uint8_t)MIN(count, VECTOR_BYTES));
}

#if VECTOR_BYTES == 64

INLINE Bytes lookup_bytes(const uint8_t table[16], Bytes index) {
  return (Bytes)_mm512_shuffle_epi8(_mm512_broadcast_i32x4(_mm_loadu_si128((const void *)table)),
                                    (__m512i)index);
}
// Only the low four bits of an index count.
INLINE Floats lookup_floats(const float *table, Ints index) {
  return _mm512_permutexvar_ps((__m512i)index, _mm512_loadu_ps(table));
}
INLINE Ints widen_bytes(const uint8_t *from) {
  return (Ints)_mm512_cvtepu8_epi32(_mm_loadu_si128((const void *)from));
}
INLINE Bytes narrow(const Ints quarters[QUARTERS]) {
  const __m512i packed =
      _mm512_packus_epi16(_mm512_packus_epi32((__m512i)quarters[0], (__m512i)quarters[1]),
                          _mm512_packus_epi32((__m512i)quarters[2], (__m512i)quarters[3]));
  const Ints order = {0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15};
  return (Bytes)_mm512_permutexvar_epi32((__m512i)order, packed);
}
INLINE Ints where_below(Floats a, Floats b, int32_t value, Ints otherwise) {
  return (Ints)_mm512_mask_mov_epi32((__m512i)otherwise, _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ),
                                     _mm512_set1_epi32(value));
}
INLINE uint64_t differing_lanes(Bytes a, Bytes b) {
  return _mm512_cmpneq_epi8_mask((__m512i)a, (__m512i)b);
}
INLINE Wides multiply_low_halves(Wides a, Wides b) {
  return (Wides)_mm512_mul_epu32((__m512i)a, (__m512i)b);
}
INLINE void store_leading(uint8_t *to, Bytes bytes, int count) {
  _mm512_mask_storeu_epi8(to, ((uint64_t)1 << count) - 1, (__m512i)bytes);
}

#else

#if VECTOR_BYTES == 32
INLINE Bytes lookup_bytes(const uint8_t table[16], Bytes index) {
  return (Bytes)_mm256_shuffle_epi8(
      _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)table)), (__m256i)index);
}
INLINE Floats lookup_floats(const float *table, Ints index) {
  return _mm256_blendv_ps(_mm256_permutevar8x32_ps(_mm256_loadu_ps(table), (__m256i)index),
                          _mm256_permutevar8x32_ps(_mm256_loadu_ps(table + 8), (__m256i)index),
                          (__m256)_mm256_slli_epi32((__m256i)index, 28));
}
INLINE Ints widen_bytes(const uint8_t *from) {
  return (Ints)_mm256_cvtepu8_epi32(_mm_loadl_epi64((const void *)from));
}
INLINE Bytes narrow(const Ints quarters[QUARTERS]) {
  const __m256i packed =
      _mm256_packus_epi16(_mm256_packus_epi32((__m256i)quarters[0], (__m256i)quarters[1]),
                          _mm256_packus_epi32((__m256i)quarters[2], (__m256i)quarters[3]));
  return (Bytes)_mm256_permutevar8x32_epi32(packed, (__m256i)(Ints){0, 4, 1, 5, 2, 6, 3, 7});
}
INLINE uint64_t differing_lanes(Bytes a, Bytes b) {
  return ~(uint32_t)_mm256_movemask_epi8((__m256i)(a == b));
}
INLINE Wides multiply_low_halves(Wides a, Wides b) {
  return (Wides)_mm256_mul_epu32((__m256i)a, (__m256i)b);
}
#else
// Tables are constant and mostly zero, so few of these comparisons are left after inlining.
INLINE Bytes lookup_bytes(const uint8_t table[16], Bytes index) {
  Bytes found = {0};
  FULLY_UNROLLED
  for (int species = 1; species <= MAX_SPECIES; species++)
    if (table[species]) found |= (Bytes)(index == (uint8_t)species) & table[species];
  return found;
}
INLINE Floats lookup_floats(const float *table, Ints index) {
  return (Floats){table[index[0] & 15], table[index[1] & 15], table[index[2] & 15],
                  table[index[3] & 15]};
}
INLINE Ints widen_bytes(const uint8_t *from) {
  int32_t four;
  memcpy(&four, from, sizeof four);
  const Bytes bytes = (Bytes)(Ints){four};
  const Halves halves = (Halves)__builtin_shufflevector(bytes, (Bytes){0}, 0, 16, 1, 17, 2, 18, 3,
                                                        19, 4, 20, 5, 21, 6, 22, 7, 23);
  return (Ints)__builtin_shufflevector(halves, (Halves){0}, 0, 8, 1, 9, 2, 10, 3, 11);
}
INLINE Bytes even_bytes(Bytes a, Bytes b) {
  return __builtin_shufflevector(a, b, 0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
}
INLINE Bytes narrow(const Ints quarters[QUARTERS]) {
  return even_bytes(even_bytes((Bytes)quarters[0], (Bytes)quarters[1]),
                    even_bytes((Bytes)quarters[2], (Bytes)quarters[3]));
}
INLINE uint64_t differing_lanes(Bytes a, Bytes b) {
  const Wides difference = (Wides)(a ^ b);
  uint64_t mask = 0;
  for (int i = 0; (difference[0] | difference[1]) && i < VECTOR_BYTES; i++)
    mask |= (uint64_t)(a[i] != b[i]) << i;
  return mask;
}
INLINE Wides multiply_low_halves(Wides a, Wides b) {
#ifdef __SSE2__
  return (Wides)_mm_mul_epu32((__m128i)a, (__m128i)b);
#else
  return (a & 0xFFFFFFFFU) * (b & 0xFFFFFFFFU);
#endif
}
#endif

INLINE Ints where_below(Floats a, Floats b, int32_t value, Ints otherwise) {
  const Ints below = a < b;
  return (below & value) | (otherwise & ~below);
}
INLINE void store_leading(uint8_t *to, Bytes bytes, int count) {
  memcpy(to, &bytes, (size_t)count);
}

#endif

// Stores the drawn sites that belong to the tile and to its colour.
INLINE void store_sites(const Tile *tile, uint8_t *sites, const uint8_t *colours, int i,
                        Bytes drawn) {
  if (colours)
    drawn = select_bytes((Bytes)(load_bytes(colours + i) == (uint8_t)tile->colour), drawn,
                         load_bytes(sites + i));
  if (__builtin_expect(tile->count - i >= VECTOR_BYTES, 1))
    store_bytes(sites + i, drawn);
  else
    store_leading(sites + i, drawn, tile->count - i);
}
