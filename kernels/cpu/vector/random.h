// Philox on vectors. Each word sits in the low half of a 64-bit lane, where the multiplier wants
// it.
#pragma once

#include "cpu/vector/simd.h"

// Independent vectors in flight hide the multiplier's latency.
enum { INTERLEAVE = VECTOR_BYTES == 64 ? 4 : 2 };

typedef struct {
  Wides word[4];
} WideBlock;

typedef struct {
  uint32_t key[PHILOX_ROUNDS][2];
  WideBlock counter;
} WideStream;

// The high and low bytes of the 16-bit numbers of a vector of sites.
typedef struct {
  Wides high, low;
} SiteBits;

INLINE Wides broadcast(uint64_t value) {
  return (Wides){0} + value;
}

INLINE void widen_stream(Stream stream, uint32_t tag, WideStream *wide) {
  FULLY_UNROLLED
  for (uint32_t round = 0; round < PHILOX_ROUNDS; round++) {
    wide->key[round][0] = (uint32_t)stream.seed + round * PHILOX_KEY_STEP_0;
    wide->key[round][1] = (uint32_t)(stream.seed >> 32) + round * PHILOX_KEY_STEP_1;
  }
  wide->counter =
      (WideBlock){{broadcast(tag), {0}, broadcast(stream.chain), broadcast(stream.epoch)}};
}

// In both halves of each lane.
INLINE Wides round_key(const WideStream *stream, int round, int which) {
  return (Wides)((Ints){0} + (int32_t)stream->key[round][which]);
}

INLINE void philox_round(const WideStream *stream, int round, WideBlock *block) {
  const Wides product0 = multiply_low_halves(block->word[0], broadcast(PHILOX_MULTIPLIER_0));
  const Wides product1 = multiply_low_halves(block->word[2], broadcast(PHILOX_MULTIPLIER_1));
  *block = (WideBlock){{product1 >> 32 ^ block->word[1] ^ round_key(stream, round, 0), product1,
                        product0 >> 32 ^ block->word[3] ^ round_key(stream, round, 1), product0}};
}

// The last round, which leaves words 1 and 0 in one lane and words 3 and 2 in another.
INLINE SiteBits philox_finish(const WideStream *stream, const WideBlock *block) {
  const uint32_t *key = stream->key[PHILOX_ROUNDS - 1];
  return (SiteBits){multiply_low_halves(block->word[2], broadcast(PHILOX_MULTIPLIER_1)) ^
                        block->word[1] << 32 ^ broadcast((uint64_t)key[0] << 32),
                    multiply_low_halves(block->word[0], broadcast(PHILOX_MULTIPLIER_0)) ^
                        block->word[3] << 32 ^ broadcast((uint64_t)key[1] << 32)};
}

INLINE void philox_rounds(const WideStream *stream, int first, int end,
                          WideBlock blocks[INTERLEAVE]) {
  FULLY_UNROLLED
  for (int round = first; round < end; round++) {
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k++) philox_round(stream, round, &blocks[k]);
  }
}

INLINE Wides first_indices(const Tile *tile) {
  Wides indices;
  for (int lane = 0; lane < WIDE_LANES; lane++) indices[lane] = (uint64_t)lane;
  return indices + (uint64_t)(tile->begin + tile->region->offset) / 8;
}

// Takes the counter of the next vector of sites.
INLINE WideBlock next_counter(const WideStream *stream, Wides *indices) {
  WideBlock block = stream->counter;
  block.word[1] = *indices;
  *indices += WIDE_LANES;
  return block;
}

static void site_randoms(const Tile *tile, uint32_t tag) {
#ifdef WITH_OWN_SITE_BITS
  own_site_bits(tile->stream, tag, (uint32_t)first_indices(tile)[0], tile->count,
                tile->work->random_high, tile->work->random_low);
#else
  WideStream stream;
  widen_stream(tile->stream, tag, &stream);
  Wides indices = first_indices(tile);
  Workspace *work = tile->work;
  enum { IN_FLIGHT = VECTOR_BYTES == 32 ? 3 : INTERLEAVE };  // As many as the registers hold.
  for (int i = 0, count = tile->count; i < count; i += IN_FLIGHT * VECTOR_BYTES) {
    WideBlock blocks[IN_FLIGHT];
    FULLY_UNROLLED
    for (int k = 0; k < IN_FLIGHT; k++) blocks[k] = next_counter(&stream, &indices);
    FULLY_UNROLLED
    for (int round = 0; round < PHILOX_ROUNDS - 1; round++) {
      FULLY_UNROLLED
      for (int k = 0; k < IN_FLIGHT; k++) philox_round(&stream, round, &blocks[k]);
    }
    FULLY_UNROLLED
    for (int k = 0; k < IN_FLIGHT; k++) {
      const SiteBits bits = philox_finish(&stream, &blocks[k]);
      store_bytes(work->random_high + i + k * VECTOR_BYTES, (Bytes)bits.high);
      store_bytes(work->random_low + i + k * VECTOR_BYTES, (Bytes)bits.low);
    }
  }
#endif
}

// Writes the lanes' blocks one after another.
INLINE void store_blocks(RandomBlock *to, SiteBits bits) {
  const Wides front = bits.high << 32 | bits.high >> 32, back = bits.low << 32 | bits.low >> 32;
#if VECTOR_BYTES == 64
  const Wides first = __builtin_shufflevector(front, back, 0, 8, 1, 9, 2, 10, 3, 11);
  const Wides second = __builtin_shufflevector(front, back, 4, 12, 5, 13, 6, 14, 7, 15);
#elif VECTOR_BYTES == 32
  const Wides first = __builtin_shufflevector(front, back, 0, 4, 1, 5);
  const Wides second = __builtin_shufflevector(front, back, 2, 6, 3, 7);
#else
  const Wides first = {front[0], back[0]}, second = {front[1], back[1]};
#endif
  store_bytes(to, (Bytes)first);
  store_bytes(to + WIDE_LANES / 2, (Bytes)second);
}

static void random_blocks(Stream narrow_stream, uint32_t tag, const uint32_t *indices, int count,
                          RandomBlock *out) {
  typedef uint32_t Indices __attribute__((vector_size(VECTOR_BYTES / 2)));
  WideStream stream;
  widen_stream(narrow_stream, tag, &stream);
  for (int i = 0; i < count; i += INTERLEAVE * WIDE_LANES) {
    WideBlock blocks[INTERLEAVE];
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k++) {
      Indices index;
      memcpy(&index, indices + i + k * WIDE_LANES, sizeof index);
      blocks[k] = stream.counter;
      blocks[k].word[1] = __builtin_convertvector(index, Wides);
    }
    philox_rounds(&stream, 0, PHILOX_ROUNDS - 1, blocks);
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k++)
      store_blocks(out + i + k * WIDE_LANES, philox_finish(&stream, &blocks[k]));
  }
}

// The vector form of random_species.
static void start_tile(const Tile *tile) {
  site_randoms(tile, random_tag(PURPOSE_START, (uint32_t)tile->depth));
  const uint16_t choices = (uint16_t)(tile->machine->layers[tile->depth].species + 1);
  uint8_t *sites = tile_layer(tile, tile->depth) + tile->begin;
  for (int i = 0; i < tile->count; i += VECTOR_BYTES) {
    // Each 16-bit lane holds the bytes of an even site and an odd one.
    const Halves high = (Halves)load_bytes(tile->work->random_high + i),
                 low = (Halves)load_bytes(tile->work->random_low + i);
    const Halves even = (high & 0xFF) * choices + ((low & 0xFF) * choices >> 8);
    const Halves odd = (high >> 8) * choices + ((low >> 8) * choices >> 8);
    store_sites(tile, sites, NULL, i, (Bytes)(even >> 8 | (odd & 0xFF00)));
  }
}
