// The operations of simd.h for 64-bit ARM, whose table instruction reads 64 bytes at once.
#pragma once

#include <arm_neon.h>

#define VECTOR_BYTES 16
#define WITH_CLASSES
#define WITH_OWN_SITE_BITS
#include "cpu/vector/isa/types.h"

INLINE Bytes select_bytes(Bytes mask, Bytes set, Bytes clear) {
  return (Bytes)vbslq_u8((uint8x16_t)mask, (uint8x16_t)set, (uint8x16_t)clear);
}

INLINE Bytes lookup_bytes(const uint8_t table[16], Bytes index) {
  return (Bytes)vqtbl1q_u8(vld1q_u8(table), (uint8x16_t)index);
}

INLINE Floats lookup_floats(const float *table, Ints index, bool below_eight) {
  const uint8_t *bytes = (const uint8_t *)table;
  const uint8x16_t places = (uint8x16_t)((index & 15) * 0x04040404 + 0x03020100);
  return (Floats)(below_eight ? vqtbl2q_u8(vld1q_u8_x2(bytes), places)
                              : vqtbl3q_u8(vld1q_u8_x3(bytes), places));
}

INLINE Ints count_below(Ints count, Floats a, Floats b) {
  return count - (a < b);
}

INLINE uint64_t top_bits(Bytes bytes) {
  const Bytes bit = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
  const uint8x16_t bits = (uint8x16_t)((Bytes)((SignedBytes)bytes < 0) & bit);
  return vaddvq_u16((uint16x8_t)vzip1q_u8(bits, vextq_u8(bits, bits, 8)));
}

INLINE Wides multiply_low_halves(Wides a, Wides b) {
  return (Wides)vmull_u32(vmovn_u64((uint64x2_t)a), vmovn_u64((uint64x2_t)b));
}

INLINE void arrange_classes(UNUSED uint8_t row[CLASS_SLOTS]) {}

enum { TOGETHER = 4 };

// An index beyond a table leaves the lane as it was.
INLINE void lookup_classes(const uint8_t (*rows)[CLASS_SLOTS], int count, int classes,
                           const uint8_t *sites, Bytes found[TOGETHER][FEW_SPECIES]) {
  for (int r = 0; r < count; r++) {
    FULLY_UNROLLED
    for (int first = 0; first < CLASS_SLOTS; first += 64) {
      if (first && first >= classes) break;
      const uint8x16x4_t table = vld1q_u8_x4(rows[r] + first);
      FULLY_UNROLLED
      for (int k = 0; k < TOGETHER; k++) {
        const uint8x16_t index = vld1q_u8(sites + k * VECTOR_BYTES) - (uint8_t)first;
        found[k][r] = (Bytes)(first ? vqtbx4q_u8((uint8x16_t)found[k][r], table, index)
                                    : vqtbl4q_u8(table, index));
      }
    }
  }
}

typedef struct {
  uint32x4_t high, low;
} Products;

INLINE Products multiply_words(uint32x4_t words, uint32_t factor) {
  const uint32x4_t front = (uint32x4_t)vmull_n_u32(vget_low_u32(words), factor),
                   back = (uint32x4_t)vmull_high_n_u32(words, factor);
  return (Products){vuzp2q_u32(front, back), vuzp1q_u32(front, back)};
}

// The multiplier widens its own inputs, so a vector holds four Philox blocks and not two.
INLINE void own_site_bits(Stream stream, uint32_t tag, uint32_t first_index, int count,
                          uint8_t *high, uint8_t *low) {
  enum { IN_FLIGHT = 4, SITES = 32 };
  uint32x4_t indices = (uint32x4_t){0, 1, 2, 3} + first_index;
  for (int i = 0; i < count; i += IN_FLIGHT * SITES) {
    uint32x4_t words[IN_FLIGHT][4];
    FULLY_UNROLLED
    for (int k = 0; k < IN_FLIGHT; k++, indices += 4) {
      words[k][0] = vdupq_n_u32(tag);
      words[k][1] = indices;
      words[k][2] = vdupq_n_u32(stream.chain);
      words[k][3] = vdupq_n_u32(stream.epoch);
    }
    FULLY_UNROLLED
    for (uint32_t round = 0; round < PHILOX_ROUNDS; round++) {
      const uint32_t key0 = (uint32_t)stream.seed + round * PHILOX_KEY_STEP_0,
                     key1 = (uint32_t)(stream.seed >> 32) + round * PHILOX_KEY_STEP_1;
      FULLY_UNROLLED
      for (int k = 0; k < IN_FLIGHT; k++) {
        const Products first = multiply_words(words[k][0], PHILOX_MULTIPLIER_0),
                       second = multiply_words(words[k][2], PHILOX_MULTIPLIER_1);
        words[k][0] = second.high ^ words[k][1] ^ key0;
        words[k][1] = second.low;
        words[k][2] = first.high ^ words[k][3] ^ key1;
        words[k][3] = first.low;
      }
    }
    FULLY_UNROLLED
    for (int k = 0; k < IN_FLIGHT; k++) {
      vst2q_u32((void *)(high + i + k * SITES), (uint32x4x2_t){{words[k][1], words[k][0]}});
      vst2q_u32((void *)(low + i + k * SITES), (uint32x4x2_t){{words[k][3], words[k][2]}});
    }
  }
}
