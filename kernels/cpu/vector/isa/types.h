// Vector types of VECTOR_BYTES bytes, and the operations that need no special instruction.
#pragma once

#include <string.h>

#include "cpu/tile.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__,
               "lanes are reinterpreted at other widths");

#define INLINE static inline __attribute__((always_inline))
#define FULLY_UNROLLED _Pragma("GCC unroll 16")

// Quarter q of a vector of sites is byte q of each 32-bit lane, so widening is only a shift.
enum { LANES = VECTOR_BYTES / 4, WIDE_LANES = VECTOR_BYTES / 8, QUARTERS = 4 };

typedef uint8_t Bytes __attribute__((vector_size(VECTOR_BYTES)));
typedef int8_t SignedBytes __attribute__((vector_size(VECTOR_BYTES)));
typedef uint16_t Halves __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t Ints __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t Wides __attribute__((vector_size(VECTOR_BYTES)));
typedef float Floats __attribute__((vector_size(VECTOR_BYTES)));

INLINE Bytes load_bytes(const void *from) {
  Bytes bytes;
  memcpy(&bytes, from, sizeof bytes);
  return bytes;
}

INLINE void store_bytes(void *to, Bytes bytes) {
  memcpy(to, &bytes, sizeof bytes);
}

// All ones in the first `count` lanes.
INLINE Bytes leading_lanes(int count) {
  Bytes lane;
  for (int i = 0; i < VECTOR_BYTES; i++) lane[i] = (uint8_t)i;
  return (Bytes)(lane < (uint8_t)MIN(count, VECTOR_BYTES));
}
