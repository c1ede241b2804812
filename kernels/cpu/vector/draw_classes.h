// The fastest path, for AVX-512 VBMI: a layer that sees one cell of up to three species has at most
// 165 classes, so thresholds are looked up as bytes, 64 sites at a time, with no arithmetic.
#pragma once

#include "cpu/vector/draw.h"

static const uint8_t CLASS_CODES[2][16] = {{0, 1, 9}, {0, 0, 0, 1}};

// The layer that this one sees, or -1 when it does not qualify.
static int class_source(const Tile *tile) {
  const int sources = tile->machine->layers[tile->depth].sources;
  if (sources != 1 << SOURCE_BELOW && sources != 1 << SOURCE_ABOVE) return -1;
  const int depth = tile->depth + (sources == 1 << SOURCE_BELOW ? -1 : 1);
  return tile->machine->layers[depth].species <= 3 ? depth : -1;
}

static void list_classes(int species, int corners, ClassTable *table) {
  table->classes = 0;
  for (int a = 0; a <= corners; a++) {
    for (int b = 0; b <= (species > 1 ? corners - a : 0); b++) {
      table->first_class[a + 9 * b] = (uint8_t)table->classes;
      for (int c = 0; c <= (species > 2 ? corners - a - b : 0); c++, table->classes++) {
        table->counts[0][table->classes] = (uint8_t)(a + 16 * b);
        table->counts[1][table->classes] = (uint8_t)c;
      }
    }
  }
}

// A threshold is the last position whose mark is below the cumulative weight: smaller positions
// surely choose the species or an earlier one, larger ones surely do not.
static void tabulate_classes(const Tile *tile, int source, ClassTable *table) {
  const Layer *layer = &tile->machine->layers[tile->depth];
  if (!table->made_from)
    list_classes(tile->machine->layers[source].species, 1 << tile->region->held.dims, table);
  table->made_from = tile->tables;
  FactorInputs inputs;
  for (int f = 0; f < layer->first_factor[layer->species]; f++)
    inputs.plane[f] = table->counts[layer->factors[f].shift / 8 & 1];
  for (int i = 0; i < table->classes; i += VECTOR_BYTES) {
    VectorOdds odds;
    vector_odds(layer, layer->species, tile->tables + layer->first_table * FACTOR_ENTRIES, &inputs,
                i, &odds);
    for (int s = 0; s < layer->species; s++) {
      Ints high[QUARTERS], low[QUARTERS];
      for (int q = 0; q < QUARTERS; q++) {
        const Floats cumulative = odds.cumulative[s][q];
        Ints threshold = __builtin_convertvector(cumulative / odds.step[q], Ints) + 1;
        for (int retreat = 0; retreat < 3; retreat++)
          threshold += (__builtin_convertvector(threshold, Floats) * odds.step[q] >= cumulative) &
                       (threshold > 0);
        high[q] = threshold >> 8;
        low[q] = threshold & 255;
      }
      store_bytes(table->high[s] + i, narrow(high));
      store_bytes(table->low[s] + i, narrow(low));
    }
  }
}

INLINE __m512i lookup_class(const uint8_t *table, bool one_vector, __m512i index, __mmask64 third) {
  if (one_vector) return _mm512_permutexvar_epi8(index, _mm512_load_si512(table));
  const __m512i found =
      _mm512_permutex2var_epi8(_mm512_load_si512(table), index, _mm512_load_si512(table + 64));
  return _mm512_mask_permutexvar_epi8(found, third, index, _mm512_load_si512(table + 128));
}

// The high or low bytes of the 64 half-words in a vector of blocks, in the order of the sites.
INLINE __m512i random_bytes(const WideBlock *block, int high) {
  Bytes order;
  for (int i = 0; i < VECTOR_BYTES; i++)
    order[i] = (uint8_t)((i & 56) + (i & 3) * 2 + (i & 4) * 16 + high);
  const __m512i front = _mm512_mask_shuffle_epi32((__m512i)block->word[0], 0xAAAA,
                                                  (__m512i)block->word[1], _MM_PERM_CCAA);
  const __m512i back = _mm512_mask_shuffle_epi32((__m512i)block->word[2], 0xAAAA,
                                                 (__m512i)block->word[3], _MM_PERM_CCAA);
  return _mm512_permutex2var_epi8(front, (__m512i)order, back);
}

INLINE Bytes draw_vector(const ClassTable *table, int species, bool one_vector, const uint8_t *pair,
                         const uint8_t *third_count, const WideBlock *block, __mmask64 *ties) {
  __m512i index =
      _mm512_permutex2var_epi8(_mm512_loadu_si512(table->first_class), (__m512i)load_bytes(pair),
                               _mm512_loadu_si512(table->first_class + 64));
  if (third_count) index = _mm512_add_epi8(index, (__m512i)load_bytes(third_count));
  const __mmask64 third = _mm512_movepi8_mask(index);
  const __m512i high = random_bytes(block, 1), low = random_bytes(block, 0);
  __m512i drawn = _mm512_setzero_si512(), nearest = _mm512_set1_epi8(-1);
  FULLY_UNROLLED
  for (int s = species - 1; s >= 0; s--) {
    const __m512i high_limit = lookup_class(table->high[s], one_vector, index, third);
    const __m512i low_limit = lookup_class(table->low[s], one_vector, index, third);
    // Sixteen-bit "less than" from bytes: a smaller low byte lets an equal high byte pass.
    const __mmask64 borrow = _mm512_cmplt_epu8_mask(low, low_limit);
    const __mmask64 below = _mm512_cmplt_epu8_mask(high, high_limit) |
                            _mm512_mask_cmpeq_epu8_mask(borrow, high, high_limit);
    drawn = _mm512_mask_mov_epi8(drawn, below, _mm512_set1_epi8((char)(s + 1)));
    nearest = _mm512_min_epu8(nearest, (high ^ high_limit) | (low ^ low_limit));
  }
  *ties = _mm512_testn_epi8_mask(nearest, nearest);
  return (Bytes)drawn;
}

INLINE void draw_from_table(const Tile *tile, const ClassTable *table, int species, bool one_vector,
                            const uint8_t *pairs, const uint8_t *thirds) {
  const Tile local = *tile;  // Byte stores could otherwise alias its fields.
  const uint8_t *colours = tile_colours(tile);
  uint8_t *sites = tile_layer(tile, tile->depth) + tile->begin;
  WideStream stream;
  widen_stream(tile->stream, random_tag(PURPOSE_GIBBS, sweep_detail(tile->sweep, tile->depth)),
               &stream);
  const uint64_t first = (uint64_t)(tile->begin + tile->region->offset) / 8;
  for (int batch = 0; batch < local.count; batch += INTERLEAVE * VECTOR_BYTES) {
    WideBlock blocks[INTERLEAVE];
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k++)
      blocks[k] = consecutive_counters(&stream, first + (uint64_t)(batch / 8 + k * WIDE_LANES));
    philox_interleaved(&stream, blocks);
    __mmask64 ties[INTERLEAVE] = {0}, any = 0;
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k++) {
      const int i = batch + k * VECTOR_BYTES;
      if (i >= local.count) break;
      store_sites(&local, sites, colours, i,
                  draw_vector(table, species, one_vector, pairs + i, thirds ? thirds + i : NULL,
                              &blocks[k], &ties[k]));
      any |= ties[k];
    }
    for (int k = 0; __builtin_expect(any != 0, 0) && k < INTERLEAVE; k++)
      settle_ties(tile, batch + k * VECTOR_BYTES, ties[k]);
  }
}

static void draw_by_classes(const Tile *tile) {
  const int source = class_source(tile);
  if (source < 0) {
    draw_by_weights(tile);
    return;
  }
  ClassTable *table = &tile->work->classes[tile->depth];
  if (table->made_from != tile->tables) tabulate_classes(tile, source, table);
  const int species = tile->machine->layers[tile->depth].species;
  const bool has_third = tile->machine->layers[source].species == 3;
  Row *rows = tile->work->counts[0];
  const int skipped = has_third ? sum_cells(tile, tile_layer(tile, source), CLASS_CODES, 2, rows)
                                : sum_cells(tile, tile_layer(tile, source), CLASS_CODES, 1, rows);
  const uint8_t *pairs = row_start(&rows[0]) + skipped, *thirds = row_start(&rows[1]) + skipped;
  if (has_third && species == 3)
    draw_from_table(tile, table, 3, false, pairs, thirds);
  else if (has_third)
    draw_from_table(tile, table, species, false, pairs, thirds);
  else if (species == 1)
    draw_from_table(tile, table, 1, true, pairs, NULL);
  else
    draw_from_table(tile, table, species, true, pairs, NULL);
}
