// The fastest path, for AVX-512 VBMI and a layer that sees one cell of up to three species. Classes
// come from one plane of codes, and whole thresholds are looked up among the rounds of Philox.
#pragma once

#include "cpu/vector/draw.h"

// Sums of these tell apart all ways to fill four sites, and eight sites with the first two species.
// A cube of three species is split: its two faces give the third count, and their sum the rest.
static const uint8_t CLASS_CODES[1][16] = {{0, 15, 11, 1}};

static bool splits_cells(const Tile *tile, int source) {
  return tile->region->held.dims == 3 && tile->machine->layers[source].species == 3;
}

// The layer that this one sees, or -1 when it does not qualify.
static int class_source(const Tile *tile) {
  const int sources = tile->machine->layers[tile->depth].sources;
  if (sources != 1 << SOURCE_BELOW && sources != 1 << SOURCE_ABOVE) return -1;
  const int depth = tile->depth + (sources == 1 << SOURCE_BELOW ? -1 : 1);
  return tile->machine->layers[depth].species > 3 ||
                 (splits_cells(tile, depth) && !tile->plan->masked_axes)
             ? -1
             : depth;
}

static void list_coded_classes(Source source, int species, int corners, bool split,
                               ClassTable *table) {
  memset(table->counts, 0, sizeof table->counts);
  for (int a = 0; a <= corners; a++) {
    for (int b = 0; b <= (species > 1 ? corners - a : 0); b++) {
      for (int c = 0; c <= (species > 2 ? corners - a - b : 0); c++, table->classes++) {
        const int code = a * CLASS_CODES[0][1] + b * CLASS_CODES[0][2] + c;
        if (!split || c == 0) table->class_of_code[code] = (uint8_t)table->classes;
        if (a + b + c <= 4) table->third_of_code[code] = (uint8_t)c;
        table->counts[source][0][table->classes] = (uint8_t)(a + 16 * b);
        table->counts[source][1][table->classes] = (uint8_t)c;
      }
    }
  }
}

typedef struct {
  __m512i index;
  __mmask64 second, third;  // The lanes whose class lies in the table's second and third vector.
} Classes;

INLINE __m512i permute(__m512i index, const uint8_t *table) {
  return _mm512_permutexvar_epi8(index, _mm512_load_si512(table));
}

INLINE Classes classes_at(const ClassTable *table, bool split, const uint8_t *codes,
                          MaskedStep along, int i) {
  Bytes code = load_bytes(codes + i), thirds = {0};
  if (split) {
    const Bytes partner = load_partners(along, codes, i);
    thirds = (Bytes)permute((__m512i)code, table->third_of_code) +
             (Bytes)permute((__m512i)partner, table->third_of_code);
    code += partner - thirds;
  }
  const Bytes index = thirds + (Bytes)_mm512_permutex2var_epi8(
                                   _mm512_load_si512(table->class_of_code), (__m512i)code,
                                   _mm512_load_si512(table->class_of_code + 64));
  return (Classes){(__m512i)index, _mm512_movepi8_mask((__m512i)(index + index)),
                   _mm512_movepi8_mask((__m512i)index)};
}

INLINE __m512i lookup_class(const uint8_t *table, bool split, Classes classes) {
  __m512i found = permute(classes.index, table);
  if (!split) return found;
  found = _mm512_mask_permutexvar_epi8(found, classes.second, classes.index,
                                       _mm512_load_si512(table + 64));
  return _mm512_mask_permutexvar_epi8(found, classes.third, classes.index,
                                      _mm512_load_si512(table + 128));
}

INLINE SiteBits thresholds(const ClassTable *table, int s, bool split, Classes classes) {
  return (SiteBits){(Wides)lookup_class(table->high[s], split, classes),
                    (Wides)lookup_class(table->low[s], split, classes)};
}

// Sixteen-bit "less than" from bytes: the low bytes decide where the high ones are equal. Lanes
// that are equal in both leave `settled`.
INLINE __mmask64 is_below(SiteBits bits, SiteBits limit, __mmask64 *settled) {
  const __mmask64 level = _mm512_cmpeq_epu8_mask((__m512i)bits.high, (__m512i)limit.high);
  const __m512i left = _mm512_mask_blend_epi8(level, (__m512i)bits.high, (__m512i)bits.low);
  const __m512i right = _mm512_mask_blend_epi8(level, (__m512i)limit.high, (__m512i)limit.low);
  *settled = _mm512_mask_cmpneq_epu8_mask(*settled, left, right);
  return _mm512_cmplt_epu8_mask(left, right);
}

INLINE Bytes draw_vector(const ClassTable *table, int species, bool split, Classes classes,
                         SiteBits bits, __mmask64 *settled) {
  *settled = ~(__mmask64)0;
  if (species == 3) {  // A binary search saves one comparison.
    const __mmask64 early = is_below(bits, thresholds(table, 1, split, classes), settled);
    const SiteBits first = thresholds(table, 0, split, classes),
                   third = thresholds(table, 2, split, classes);
    const SiteBits next = {
        (Wides)_mm512_mask_blend_epi8(early, (__m512i)third.high, (__m512i)first.high),
        (Wides)_mm512_mask_blend_epi8(early, (__m512i)third.low, (__m512i)first.low)};
    const __m512i upper = _mm512_maskz_mov_epi8(early, _mm512_set1_epi8(2));
    return (Bytes)_mm512_mask_sub_epi8(upper, is_below(bits, next, settled), _mm512_set1_epi8(3),
                                       upper);
  }
  __m512i drawn = _mm512_setzero_si512();
  for (int s = species - 1; s >= 0; s--)
    drawn =
        _mm512_mask_mov_epi8(drawn, is_below(bits, thresholds(table, s, split, classes), settled),
                             _mm512_set1_epi8((char)(s + 1)));
  return (Bytes)drawn;
}

INLINE void next_counters(const WideStream *stream, Wides *indices, WideBlock blocks[INTERLEAVE]) {
  FULLY_UNROLLED
  for (int k = 0; k < INTERLEAVE; k++) blocks[k] = next_counter(stream, indices);
}

// Lookups queue on one port and Philox leans on the other, so the rounds for the next batch of
// sites are spread among the draws of this one.
INLINE void draw_from_table(const Tile *tile, int source, int species, bool split) {
  enum { BATCH = INTERLEAVE * VECTOR_BYTES };
  static const int rounds_before[INTERLEAVE + 1] = {0, 3, 5, 7, PHILOX_ROUNDS - 1};
  const Tile local = *tile;  // Byte stores could otherwise alias its fields.
  const ClassTable *table = &tile->work->classes[tile->depth];
  const uint8_t *colours = tile_colours(tile);
  uint8_t *sites = tile_layer(tile, tile->depth) + tile->begin;
  WideStream stream;
  widen_stream(tile->stream, random_tag(PURPOSE_GIBBS, sweep_detail(tile->sweep, tile->depth)),
               &stream);
  Wides indices = first_indices(tile);
  WideBlock blocks[INTERLEAVE];
  next_counters(&stream, &indices, blocks);
  philox_rounds(&stream, 0, PHILOX_ROUNDS - 1, blocks);

  Row *row = tile->work->counts[0];
  const int skipped = sum_cells(tile, tile_layer(tile, source), CLASS_CODES, 1, split, row);
  const uint8_t *codes = row_start(row) + skipped;
  MaskedStep along = masked_step(tile->plan, 0, tile->depth & 1);
  along.edges += skipped;
  // The next tile's sites, and the rows of its source that are not yet in the cache.
  const Geometry *held = &tile->region->held;
  const uintptr_t ahead = (uintptr_t)sites + TILE_SITES,
                  plane = (uintptr_t)axis_stride(held, held->dims - 1);
  const uintptr_t own_plane = ahead + (uintptr_t)((source - tile->depth) * held->sites);
  const uintptr_t other_plane = tile->depth & 1 ? own_plane + plane : own_plane - plane;
  const bool streaming = held->sites > 16 * TILE_SITES;

  for (int batch = 0; batch < local.count; batch += BATCH) {
    SiteBits bits[INTERLEAVE];
    __mmask64 settled[INTERLEAVE], all_settled = ~(__mmask64)0;
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k++) bits[k] = philox_finish(&stream, &blocks[k]);
    if (batch + BATCH < local.count) {
      next_counters(&stream, &indices, blocks);
      FULLY_UNROLLED
      for (int k = 0, i = batch; k < INTERLEAVE; k++, i += VECTOR_BYTES) {
        philox_rounds(&stream, rounds_before[k], rounds_before[k + 1], blocks);
        store_sites(&local, sites, colours, i,
                    draw_vector(table, species, split, classes_at(table, split, codes, along, i),
                                bits[k], &settled[k]));
        all_settled &= settled[k];
      }
    } else {
      FULLY_UNROLLED
      for (int k = 0, i = batch; k < INTERLEAVE; k++, i += VECTOR_BYTES) {
        settled[k] = ~(__mmask64)0;
        if (i < local.count)
          store_sites(&local, sites, colours, i,
                      draw_vector(table, species, split, classes_at(table, split, codes, along, i),
                                  bits[k], &settled[k]));
        all_settled &= settled[k];
      }
    }
    for (uintptr_t i = (uintptr_t)batch; streaming && i < (uintptr_t)batch + BATCH;
         i += VECTOR_BYTES) {
      __builtin_prefetch((const void *)(ahead + i), 1, 2);
      __builtin_prefetch((const void *)(own_plane + i), 0, 2);
      __builtin_prefetch((const void *)(other_plane + i), 0, 2);
    }
    for (int k = 0; __builtin_expect(~all_settled != 0, 0) && k < INTERLEAVE; k++)
      settle_ties(tile, batch + k * VECTOR_BYTES, ~settled[k]);
  }
}

static void draw_tile_with_vbmi(const Tile *tile) {
  const int source = class_source(tile);
  if (source < 0) {
    draw_tile(tile);
    return;
  }
  ClassTable *table = &tile->work->classes[tile->depth];
  if (!table->classes)
    list_coded_classes(source < tile->depth ? SOURCE_BELOW : SOURCE_ABOVE,
                       tile->machine->layers[source].species, 1 << tile->region->held.dims,
                       splits_cells(tile, source), table);
  if (table->made_from != tile->tables) tabulate_thresholds(tile, table);
  const int species = tile->machine->layers[tile->depth].species;
  if (splits_cells(tile, source) && species == 3)
    draw_from_table(tile, source, 3, true);
  else if (splits_cells(tile, source))
    draw_from_table(tile, source, species, true);
  else if (species == 1)
    draw_from_table(tile, source, 1, false);
  else
    draw_from_table(tile, source, species, false);
}
