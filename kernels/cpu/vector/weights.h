// The vector form of the site rule for any model, in single precision.
#pragma once

#include "cpu/vector/counts.h"

// A drawn species carries this bit where the scalar rule must settle it with more random bits.
enum { UNSETTLED = 0x80 };

// What a run of draws reads. Its sites need not be consecutive ones of the lattice.
typedef struct {
  TileCounts counts;
  const uint8_t *high, *low;  // The bytes of the sites' random numbers.
  int count;
} Draws;

// A layer's factors, each with the plane that holds its count.
typedef struct {
  const Layer *layer;
  const float *tables;
  const uint8_t *plane[MAX_FACTORS];
  bool below_eight[MAX_FACTORS];
} LayerFactors;

static void find_factors(const Tile *tile, const TileCounts *counts, LayerFactors *factors) {
  const Layer *layer = factors->layer = &tile->machine->layers[tile->depth];
  factors->tables = tile->tables + layer->first_table * FACTOR_ENTRIES;
  for (int f = 0; f < layer->first_factor[layer->species]; f++) {
    const Factor factor = layer->factors[f];
    const uint8_t *plane = counts->planes[factor.source][factor.shift / 8];
    factors->plane[f] = plane ? plane : NO_SITES;
    factors->below_eight[f] = source_room(tile, (Source)factor.source) < 8;
  }
}

// Each lane holds four sites' counts, in the low half of each byte.
INLINE Ints factor_counts(const LayerFactors *factors, int f, int i) {
  return (Ints)load_bytes(factors->plane[f] + i) >> (factors->layer->factors[f].shift & 4);
}

INLINE void apply_factor(const LayerFactors *factors, int f, int i, bool first,
                         Floats weights[QUARTERS]) {
  const Ints counts = factor_counts(factors, f, i);
  const float *table = factors->tables + f * FACTOR_ENTRIES;
  Floats found[QUARTERS];
  if (VECTOR_BYTES < 64 && factors->below_eight[f]) {
    FULLY_UNROLLED
    for (int q = 0; q < QUARTERS; q++) found[q] = lookup_floats(table, counts >> 8 * q, true);
  } else {
    FULLY_UNROLLED
    for (int q = 0; q < QUARTERS; q++) found[q] = lookup_floats(table, counts >> 8 * q, false);
  }
  FULLY_UNROLLED
  for (int q = 0; q < QUARTERS; q++) weights[q] = first ? found[q] : weights[q] * found[q];
}

typedef struct {
  Floats weight[FEW_SPECIES][QUARTERS], cumulative[FEW_SPECIES][QUARTERS], step[QUARTERS];
} VectorOdds;

INLINE void vector_odds(const LayerFactors *factors, int species, int i, VectorOdds *odds) {
  Floats sum[QUARTERS] = {{0}, {0}, {0}, {0}};
#pragma GCC unroll 3
  for (int s = 0; s < species; s++) {
    Floats weight[QUARTERS] = {{0}, {0}, {0}, {0}};
    int f = factors->layer->first_factor[s];
    apply_factor(factors, f, i, true, weight);
    for (f++; f < factors->layer->first_factor[s + 1]; f++)
      apply_factor(factors, f, i, false, weight);
    FULLY_UNROLLED
    for (int q = 0; q < QUARTERS; q++) {
      odds->weight[s][q] = weight[q];
      odds->cumulative[s][q] = sum[q] = s ? sum[q] + weight[q] : weight[q];
    }
  }
  FULLY_UNROLLED
  for (int q = 0; q < QUARTERS; q++) odds->step[q] = (sum[q] + 1.0F) * (1.0F / 65536);
}

// A mark below all the cumulative weights chooses the first species, and below none the empty site.
INLINE Bytes species_of(Bytes weights_above, int species) {
#ifdef WITH_CLASSES
  static const uint8_t falling[FEW_SPECIES + 1][16] = {{0}, {0, 1}, {0, 2, 1}, {0, 3, 2, 1}};
  if (species <= 3) return lookup_bytes(falling[species], weights_above);
#endif
  return ((uint8_t)(species + 1) - weights_above) & (Bytes)(weights_above != 0);
}

INLINE bool choose_with_species(const LayerFactors *factors, int species, const Draws *draws,
                                uint8_t *restrict chosen) {
  Bytes any = {0};
  for (int i = 0; i < draws->count; i += VECTOR_BYTES) {
    VectorOdds odds;
    vector_odds(factors, species, i, &odds);
    const Halves high = (Halves)load_bytes(draws->high + i),
                 low = (Halves)load_bytes(draws->low + i);
    const Ints numbers[2] = {(Ints)(high << 8 | (low & 0xFF)), (Ints)((high & 0xFF00) | low >> 8)};
    Ints above_low = {0}, above_high = {0};
    FULLY_UNROLLED
    for (int q = QUARTERS - 1; q >= 0; q--) {
      const Floats position =
          __builtin_convertvector(numbers[q & 1] >> 8 * (q & 2) & 0xFFFF, Floats);
      const Floats low_mark = position * odds.step[q], high_mark = (position + 1.0F) * odds.step[q];
      above_low <<= 8;
      above_high <<= 8;
      for (int s = 0; s < species; s++) {
        above_low = count_below(above_low, low_mark, odds.cumulative[s][q]);
        above_high = count_below(above_high, high_mark, odds.cumulative[s][q]);
      }
    }
    const Bytes ties = (Bytes)((Bytes)above_low != (Bytes)above_high) & UNSETTLED;
    store_bytes(chosen + i, species_of((Bytes)above_low, species) | ties);
    any |= ties;
  }
  return top_bits(any);
}

// True if some choice is unsettled.
static bool choose_by_weights(const Tile *tile, const Draws *draws, uint8_t *chosen) {
  LayerFactors factors;
  find_factors(tile, &draws->counts, &factors);
  // A constant number of species keeps the odds in registers.
  const int species = factors.layer->species;
  if (species == 1) return choose_with_species(&factors, 1, draws, chosen);
  if (species == 2) return choose_with_species(&factors, 2, draws, chosen);
  if (species == 3) return choose_with_species(&factors, 3, draws, chosen);
  return choose_with_species(&factors, species, draws, chosen);
}

INLINE void expect_with_species(const Tile *tile, int species, const LayerFactors *factors,
                                int64_t *sums) {
  const Layer *layer = factors->layer;
  const uint8_t *absent = tile_colours(tile);
  const int statistics = layer_statistic_count(layer, tile->depth);
  Ints lane_sums[FEW_SPECIES + MAX_FACTORS];  // A tile is too short to overflow them.
  memset(lane_sums, 0, (size_t)statistics * sizeof *lane_sums);
  for (int i = 0; i < tile->count; i += VECTOR_BYTES) {
    VectorOdds odds;
    vector_odds(factors, species, i, &odds);
    Bytes present = leading_lanes(tile->count - i) & 1;
    if (absent) present &= ~load_bytes(absent + i);
    Floats scale[QUARTERS];
    FULLY_UNROLLED
    for (int q = 0; q < QUARTERS; q++)
      scale[q] = (Floats)((Ints)(1.0F / odds.step[q]) & -((Ints)present >> 8 * q & 1));

#pragma GCC unroll 3
    for (int s = 0; s < species; s++) {
      Ints probability[QUARTERS];
      FULLY_UNROLLED
      for (int q = 0; q < QUARTERS; q++)
        probability[q] = __builtin_convertvector(odds.weight[s][q] * scale[q] + 0.5F, Ints);
      lane_sums[s] += probability[0] + probability[1] + probability[2] + probability[3];
      for (int f = layer->first_factor[s]; f < layer->first_factor[s + 1]; f++) {
        const Ints counts = factor_counts(factors, f, i);
        Ints sum = lane_sums[species + f];
        FULLY_UNROLLED
        for (int q = 0; q < QUARTERS; q++) sum += probability[q] * (counts >> 8 * q & 15);
        lane_sums[species + f] = sum;
      }
    }
  }
  for (int k = 0; k < statistics; k++)
    for (int lane = 0; lane < LANES; lane++) sums[k] += lane_sums[k][lane];
}

static void expect_by_weights(const Tile *tile, int64_t *sums) {
  TileCounts counts;
  LayerFactors factors;
  survey_tile(tile, true, &counts);
  find_factors(tile, &counts, &factors);
  if (factors.layer->species == 3)
    expect_with_species(tile, 3, &factors, sums);
  else
    expect_with_species(tile, factors.layer->species, &factors, sums);
}
