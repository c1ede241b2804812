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
  Wides key[PHILOX_ROUNDS][2];
  WideBlock counter;
} WideStream;

INLINE Wides broadcast(uint32_t value) {
  return (Wides){0} + value;
}

INLINE void widen_stream(Stream stream, uint32_t tag, WideStream *wide) {
  Ints key0 = (Ints){0} + (int32_t)stream.seed, key1 = (Ints){0} + (int32_t)(stream.seed >> 32);
  FULLY_UNROLLED
  for (uint32_t round = 0; round < PHILOX_ROUNDS; round++) {
    wide->key[round][0] = (Wides)key0 + (uint64_t)round * PHILOX_KEY_STEP_0;
    wide->key[round][1] = (Wides)key1 + (uint64_t)round * PHILOX_KEY_STEP_1;
  }
  wide->counter =
      (WideBlock){{{0}, broadcast(tag), broadcast(stream.chain), broadcast(stream.epoch)}};
}

INLINE void philox_round(const WideStream *stream, int round, WideBlock *block) {
  const Wides product0 = multiply_low_halves(block->word[0], broadcast(PHILOX_MULTIPLIER_0));
  const Wides product1 = multiply_low_halves(block->word[2], broadcast(PHILOX_MULTIPLIER_1));
  *block = (WideBlock){{product1 >> 32 ^ block->word[1] ^ stream->key[round][0], product1,
                        product0 >> 32 ^ block->word[3] ^ stream->key[round][1], product0}};
}

INLINE void philox_interleaved(const WideStream *stream, WideBlock blocks[INTERLEAVE]) {
  FULLY_UNROLLED
  for (int round = 0; round < PHILOX_ROUNDS; round++) {
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k++) philox_round(stream, round, &blocks[k]);
  }
}

INLINE WideBlock consecutive_counters(const WideStream *stream, uint64_t first) {
  WideBlock block = stream->counter;
  for (int lane = 0; lane < WIDE_LANES; lane++) block.word[0][lane] = (uint64_t)lane;
  block.word[0] += first;
  return block;
}

INLINE Wides join_words(Wides low, Wides high) {
  return (low & 0xFFFFFFFFU) | high << 32;
}

// Writes the lanes' blocks one after another.
INLINE void store_blocks(void *to, const WideBlock *block) {
  const Wides front = join_words(block->word[0], block->word[1]);
  const Wides back = join_words(block->word[2], block->word[3]);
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
  store_bytes((uint8_t *)to + VECTOR_BYTES, (Bytes)second);
}

static void site_randoms(const Tile *tile, uint32_t tag) {
  WideStream stream;
  widen_stream(tile->stream, tag, &stream);
  const uint64_t first = (uint64_t)(tile->begin + tile->region->offset) / 8;
  uint16_t *random = tile->work->random;
  for (int i = 0, count = tile->count; i < count; i += INTERLEAVE * VECTOR_BYTES) {
    WideBlock blocks[INTERLEAVE];
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k++)
      blocks[k] = consecutive_counters(&stream, first + (uint64_t)(i / 8 + k * WIDE_LANES));
    philox_interleaved(&stream, blocks);
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k++) store_blocks(random + i + k * VECTOR_BYTES, &blocks[k]);
  }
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
      blocks[k].word[0] = __builtin_convertvector(index, Wides);
    }
    philox_interleaved(&stream, blocks);
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k++) store_blocks(out + i + k * WIDE_LANES, &blocks[k]);
  }
}

// The vector form of random_species.
static void start_tile(const Tile *tile) {
  site_randoms(tile, random_tag(PURPOSE_START, (uint32_t)tile->depth));
  const uint16_t choices = (uint16_t)(tile->machine->layers[tile->depth].species + 1);
  uint8_t *sites = tile_layer(tile, tile->depth) + tile->begin;
  for (int i = 0; i < tile->count; i += VECTOR_BYTES) {
    uint16_t species[VECTOR_BYTES];
    Bytes drawn;
    for (int half = 0; half < VECTOR_BYTES; half += VECTOR_BYTES / 2)
      store_bytes(species + half,
                  (Bytes)multiply_high((Halves)load_bytes(tile->work->random + i + half), choices));
    uint8_t narrowed[VECTOR_BYTES];
    for (int lane = 0; lane < VECTOR_BYTES; lane++) narrowed[lane] = (uint8_t)species[lane];
    drawn = load_bytes(narrowed);
    store_sites(tile, sites, NULL, i, drawn);
  }
}
