// Draws with no arithmetic, for a layer whose units can see only a few things: 165 for a cube of
// three species. Each such class has a threshold for each species. The high bytes of threshold and
// random number decide 255 comparisons in 256, and the rest are gathered and done one by one.
#pragma once

#include "cpu/vector/weights.h"

// A threshold is the last position whose mark is below the cumulative weight: smaller positions
// surely choose the species or an earlier one, larger ones surely do not.
static void tabulate_thresholds(const Tile *tile, ClassTable *table) {
  TileCounts counts;
  LayerFactors factors;
  for (int source = 0; source < SOURCE_COUNT; source++)
    for (int p = 0; p < COUNT_PLANES; p++) counts.planes[source][p] = table->counts[source][p];
  find_factors(tile, &counts, &factors);
  table->made_from = tile->tables;
  for (int i = 0; i < table->classes; i += VECTOR_BYTES) {
    VectorOdds odds;
    vector_odds(&factors, factors.layer->species, i, &odds);
    for (int s = 0; s < factors.layer->species; s++) {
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
      store_bytes(table->high[s] + i, join_quarters(high));
      store_bytes(table->low[s] + i, join_quarters(low));
    }
  }
}

static void tabulate_classes(const Tile *tile, ClassTable *table) {
  tabulate_thresholds(tile, table);
  for (int s = 0; s < tile->machine->layers[tile->depth].species; s++) {
    for (int c = 0; c < CLASS_SLOTS; c++) {
      table->thresholds[c][s] = (uint16_t)(table->high[s][c] << 8 | table->low[s][c]);
      table->high[s][c] ^= 0x80;  // Bytes compare fastest as signed.
    }
    arrange_classes(table->high[s]);
  }
}

// The vector form of class_index, for one source.
INLINE void rank_counts(const ClassSource *restrict source, int species, bool first,
                        const Draws *restrict draws, uint8_t *restrict classes) {
  const uint8_t *const *planes = draws->counts.planes[source->source];
  for (int i = 0; i < draws->count; i += VECTOR_BYTES) {
    Bytes particles = {0}, rank = first ? particles : load_bytes(classes + i);
    for (int s = 0; s < species; s++) {
      particles += (Bytes)((Halves)load_bytes(planes[s / 2] + i) >> 4 * (s & 1)) & 15;
      rank += first && s == 0 ? particles : lookup_bytes(source->ranks[s], particles);
    }
    store_bytes(classes + i, rank);
  }
}

static void classify_draws(const ClassTable *table, const Draws *draws, uint8_t *classes) {
  const ClassSource *source = table->sources;
  if (!table->source_count)
    memset(classes, 0, (size_t)draws->count);
  else if (source->species == 3)
    rank_counts(source, 3, true, draws, classes);
  else
    rank_counts(source, source->species, true, draws, classes);
  for (source++; source < table->sources + table->source_count; source++)
    rank_counts(source, source->species, false, draws, classes);
}

// Writes three places whatever the mask holds, because a branch on it could not be predicted.
INLINE int list_places(uint64_t mask, int first, uint16_t *places, int listed) {
  const int total = listed + __builtin_popcountll(mask);
  FULLY_UNROLLED
  for (int k = 0; k < 3; k++, mask &= mask - 1)
    places[listed++] = (uint16_t)(first + __builtin_ctzll(mask | (uint64_t)1 << 63));
  for (; __builtin_expect(mask != 0, 0); mask &= mask - 1)
    places[listed++] = (uint16_t)(first + __builtin_ctzll(mask));
  return total;
}

INLINE bool choose_in_table(const ClassTable *restrict table, int species, int classes,
                            const Draws *restrict draws, Workspace *work,
                            uint8_t *restrict chosen) {
  int listed = 0, unsettled = 0;
  for (int first = 0; first < draws->count; first += WIDEST_VECTOR) {
    uint64_t level_sites = 0;
    FULLY_UNROLLED
    for (int offset = 0; offset < WIDEST_VECTOR; offset += TOGETHER * VECTOR_BYTES) {
      Bytes limits[TOGETHER][FEW_SPECIES];
      lookup_classes(table->high, species, classes, work->site_classes + first + offset, limits);
      FULLY_UNROLLED
      for (int k = 0, i = first + offset; k < TOGETHER; k++, i += VECTOR_BYTES) {
        const SignedBytes bits = (SignedBytes)(load_bytes(draws->high + i) ^ 0x80);
        Bytes above = {0}, level = {0};
        for (int s = 0; s < species; s++) {
          above -= (Bytes)(bits < (SignedBytes)limits[k][s]);
          level |= (Bytes)(bits == (SignedBytes)limits[k][s]);
        }
        store_bytes(chosen + i, species_of(above, species));
        level_sites |= top_bits(level) << (i - first);
      }
    }
    listed = list_places(level_sites, first, work->places, listed);
  }
  for (int k = 0; k < listed; k++) {
    const int i = work->places[k], number = draws->high[i] << 8 | draws->low[i];
    const uint16_t *thresholds = table->thresholds[work->site_classes[i]];
    int above = 0, level = 0;
    for (int s = 0; s < species; s++) {
      above += number < thresholds[s];
      level |= number == thresholds[s];
    }
    chosen[i] = (uint8_t)(((species + 1 - above) & -(above > 0)) | level * UNSETTLED);
    unsettled |= level;
  }
  return unsettled;
}

static bool has_few_classes(const Tile *tile) {
  ClassTable *table = &tile->work->classes[tile->depth];
  if (!table->classes) list_classes(tile, table);
  return table->classes <= CLASS_SLOTS;
}

// As choose_by_weights.
static bool choose_by_classes(const Tile *tile, const Draws *draws, uint8_t *chosen) {
  enum { CUBE_OF_THREE = 165 };
  Workspace *work = tile->work;
  ClassTable *table = &work->classes[tile->depth];
  if (table->made_from != tile->tables) tabulate_classes(tile, table);
  classify_draws(table, draws, work->site_classes);
  const int species = tile->machine->layers[tile->depth].species, classes = table->classes;
  if (species == 3 && classes == CUBE_OF_THREE)
    return choose_in_table(table, 3, CUBE_OF_THREE, draws, work, chosen);
  if (species == 3) return choose_in_table(table, 3, classes, draws, work, chosen);
  if (species == 2) return choose_in_table(table, 2, classes, draws, work, chosen);
  if (species == 1) return choose_in_table(table, 1, classes, draws, work, chosen);
  return choose_in_table(table, species, classes, draws, work, chosen);
}

// A site costs one addition of its class's row, and a tile is too short to overflow the sums. False
// for the first few tiles with new tables, which may be all, and would not repay tabulating.
static inline bool expect_by_classes(const Tile *tile, int statistics, int64_t *sums) {
  ClassTable *table = &tile->work->classes[tile->depth];
  Draws draws = {.count = tile->count};
  enum { FEW_TILES = 5 };
  if (table->measured_with != tile->tables) table->measured_tiles = 0;
  table->measured_with = tile->tables;
  if (table->measured_tiles == FEW_TILES) tabulate_statistics(tile, table);
  if (table->measured_tiles <= FEW_TILES && table->measured_tiles++ < FEW_TILES) return false;
  survey_tile(tile, true, &draws.counts);
  classify_draws(table, &draws, tile->work->site_classes);
  typedef uint32_t Statistics
      __attribute__((vector_size(4 * CLASS_STATISTICS), aligned(4), may_alias));
  Statistics total = {0};
#pragma GCC unroll 4
  for (int i = 0; i < draws.count; i++)
    total += *(const Statistics *)table->statistics[tile->work->site_classes[i]];
  for (int k = 0; k < statistics; k++) sums[k] += total[k];
  return true;
}
