// The vector form of the site rule for any model, in single precision.
#pragma once

#include "cpu/vector/counts.h"
#include "cpu/vector/random.h"

INLINE Ints factor_counts(const Layer *layer, const FactorInputs *inputs, int f, int i) {
  return widen_bytes(inputs->plane[f] + i) >> (layer->factors[f].shift & 4);
}

INLINE void species_weights(const Layer *layer, const float *tables, const FactorInputs *inputs,
                            int s, int i, Floats weights[QUARTERS]) {
  int f = layer->first_factor[s];
  FULLY_UNROLLED
  for (int q = 0; q < QUARTERS; q++)
    weights[q] =
        lookup_floats(tables + f * FACTOR_ENTRIES, factor_counts(layer, inputs, f, i + q * LANES));
  for (f++; f < layer->first_factor[s + 1]; f++) {
    FULLY_UNROLLED
    for (int q = 0; q < QUARTERS; q++)
      weights[q] *= lookup_floats(tables + f * FACTOR_ENTRIES,
                                  factor_counts(layer, inputs, f, i + q * LANES));
  }
}

typedef struct {
  Floats weight[MAX_SPECIES][QUARTERS], cumulative[MAX_SPECIES][QUARTERS], step[QUARTERS];
} VectorOdds;

INLINE void vector_odds(const Layer *layer, int species, const float *tables,
                        const FactorInputs *inputs, int i, VectorOdds *odds) {
  Floats sum[QUARTERS] = {{0}, {0}, {0}, {0}};

#pragma GCC unroll 3
  for (int s = 0; s < species; s++) {
    species_weights(layer, tables, inputs, s, i, odds->weight[s]);
    FULLY_UNROLLED
    for (int q = 0; q < QUARTERS; q++)
      odds->cumulative[s][q] = sum[q] = s ? sum[q] + odds->weight[s][q] : odds->weight[s][q];
  }
  FULLY_UNROLLED
  for (int q = 0; q < QUARTERS; q++) odds->step[q] = (sum[q] + 1.0F) * (1.0F / 65536);
}

INLINE void draw_with_species(const Tile *tile, int species, const FactorInputs *inputs) {
  const Layer *layer = &tile->machine->layers[tile->depth];
  const float *tables = tile->tables + layer->first_table * FACTOR_ENTRIES;
  const uint8_t *colours = tile_colours(tile);
  const Workspace *work = tile->work;
  uint8_t *sites = tile_layer(tile, tile->depth) + tile->begin;
  for (int i = 0; i < tile->count; i += VECTOR_BYTES) {
    VectorOdds odds;
    vector_odds(layer, species, tables, inputs, i, &odds);
    Ints lower[QUARTERS], upper[QUARTERS];
    FULLY_UNROLLED
    for (int q = 0; q < QUARTERS; q++) {
      const Floats position = __builtin_convertvector(site_numbers(work, i + q * LANES), Floats);
      const Floats low = position * odds.step[q], high = (position + 1.0F) * odds.step[q];
      lower[q] = upper[q] = (Ints){0};
      for (int s = species - 1; s >= 0; s--) {
        lower[q] = where_below(low, odds.cumulative[s][q], s + 1, lower[q]);
        upper[q] = where_below(high, odds.cumulative[s][q], s + 1, upper[q]);
      }
      lower[q] |= (lower[q] ^ upper[q]) << 4;  // One narrowing then carries both.
    }
    const Bytes marked = narrow(lower), drawn = marked & 15;
    store_sites(tile, sites, colours, i, drawn);
    const uint64_t ties = differing_lanes(marked, drawn);
    if (__builtin_expect(ties != 0, 0)) settle_ties(tile, i, ties);
  }
}

static void draw_by_weights(const Tile *tile) {
  FactorInputs inputs;
  survey_tile(tile, &inputs);
  // A sweep's colours share their random numbers, which a lattice of one tile still holds.
  if (tile->colour == 0 || tile->count < tile->region->held.sites)
    site_randoms(tile, random_tag(PURPOSE_GIBBS, sweep_detail(tile->sweep, tile->depth)));
  // A constant number of species keeps the odds in registers.
  const int species = tile->machine->layers[tile->depth].species;
  if (species == 1)
    draw_with_species(tile, 1, &inputs);
  else if (species == 2)
    draw_with_species(tile, 2, &inputs);
  else if (species == 3)
    draw_with_species(tile, 3, &inputs);
  else
    draw_with_species(tile, species, &inputs);
}

INLINE void expect_with_species(const Tile *tile, int species, int64_t *sums) {
  const Layer *layer = &tile->machine->layers[tile->depth];
  const float *tables = tile->tables + layer->first_table * FACTOR_ENTRIES;
  const uint8_t *absent = tile_colours(tile);
  const int statistics = layer_statistic_count(layer, tile->depth);
  FactorInputs inputs;
  survey_tile(tile, &inputs);
  Ints lane_sums[MAX_SPECIES + MAX_FACTORS];  // A tile is too short to overflow them.
  memset(lane_sums, 0, (size_t)statistics * sizeof *lane_sums);
  for (int i = 0; i < tile->count; i += VECTOR_BYTES) {
    VectorOdds odds;
    vector_odds(layer, species, tables, &inputs, i, &odds);
    Bytes present = leading_lanes(tile->count - i) & 1;
    if (absent) present &= ~load_bytes(absent + i);
    Floats scale[QUARTERS];
    FULLY_UNROLLED
    for (int q = 0; q < QUARTERS; q++)
      scale[q] = (Floats)((Ints)(1.0F / odds.step[q]) &
                          -widen_bytes((const uint8_t *)&present + q * LANES));

#pragma GCC unroll 3
    for (int s = 0; s < species; s++) {
      Ints probability[QUARTERS];
      FULLY_UNROLLED
      for (int q = 0; q < QUARTERS; q++)
        probability[q] = __builtin_convertvector(odds.weight[s][q] * scale[q] + 0.5F, Ints);
      lane_sums[s] += probability[0] + probability[1] + probability[2] + probability[3];
      for (int f = layer->first_factor[s]; f < layer->first_factor[s + 1]; f++) {
        Ints sum = lane_sums[species + f];
        FULLY_UNROLLED
        for (int q = 0; q < QUARTERS; q++)
          sum += probability[q] * (factor_counts(layer, &inputs, f, i + q * LANES) & 15);
        lane_sums[species + f] = sum;
      }
    }
  }
  for (int k = 0; k < statistics; k++)
    for (int lane = 0; lane < LANES; lane++) sums[k] += lane_sums[k][lane];
}

static void expect_tile(const Tile *tile, int64_t *sums) {
  const int species = tile->machine->layers[tile->depth].species;
  if (species == 3)
    expect_with_species(tile, 3, sums);
  else
    expect_with_species(tile, species, sums);
}
