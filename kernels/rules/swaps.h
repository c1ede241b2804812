// Gibbs sampling with fixed counts and with couplings that vary by patch. Two sites of a patch
// trade their species by the heat-bath rule, and bonds across its faces count like any others.
#pragma once

#include "rules/gibbs.h"
#include "rules/patches.h"

// Weights are exp(J), by symbol_pair, and 1 for a pair with an empty site.
typedef struct {
  PatchGrid grid;
  uint8_t *lattices;      // [chain][site]
  const int32_t *counts;  // [chain][patch][species]
  const float *targets;   // [chain][patch][pair of symbols]: the inner bonds to aim at.
  float *weights;         // Shaped like the targets. Each sweep moves them toward those.
  uint64_t seed;
  uint32_t first_chain, epoch;
  int32_t species, chains;
} SwapSet;

RULE int symbol_pair_count(int species) {
  return (species + 1) * (species + 2) / 2;
}

// Patches that share a face have different colours.
RULE int patch_colour(const PatchGrid *grid, Point at) {
  int sum = 0, colours = 2;
  for (int axis = 0; axis < 3; axis++) {
    const bool odd_ring = grid->patches.wraps[axis] && grid->patches.size[axis] % 2;
    if (odd_ring) colours = 3;
    sum += odd_ring && at.at[axis] == grid->patches.size[axis] - 1 ? 2 : at.at[axis] % 2;
  }
  return sum % colours;
}

typedef struct {
  const Geometry *geometry;
  uint8_t *lattice;
  Geometry own;
  Point corner;
  Stream stream;
} SwapPatch;

RULE int64_t site_at(const Geometry *geometry, Point point) {
  return point.at[0] + (point.at[1] + (int64_t)point.at[2] * geometry->size[1]) * geometry->size[0];
}

// Each site takes a species in proportion to what is left.
RULE void scatter_patch(const SwapPatch *patch, const int32_t *counts, int species) {
  uint32_t left[MAX_SPECIES] = {0}, sites = (uint32_t)patch->own.sites;
  RandomBlock block = {{0, 0, 0, 0}};
  for (int s = 0; s < species; s++) left[s] = (uint32_t)counts[s];
  for (uint32_t index = 0; index < sites; index++) {
    if (index % 4 == 0) block = philox(patch->stream, random_tag(PURPOSE_SWAP, 0), index / 4);
    uint32_t mark = random_below(block_word(block, (int)(index % 4)), sites - index);
    int s = 0;
    for (; s < species && mark >= left[s]; s++) mark -= left[s];
    if (s < species) left[s]--;
    Point point = point_of(&patch->own, index);
    for (int axis = 0; axis < 3; axis++) point.at[axis] += patch->corner.at[axis];
    patch->lattice[site_at(patch->geometry, point)] = (uint8_t)(s < species ? s + 1 : 0);
  }
}

// The product of `ratios` over the site's neighbours.
RULE float neighbour_odds(const SwapPatch *patch, int64_t site, Point point, const float *ratios) {
  float odds = 1;
  UNROLL
  for (int axis = 0; axis < 3; axis++) {
    if (axis >= patch->geometry->dims) continue;
    odds *= ratios[species_along(patch->geometry, patch->lattice, site, axis, point.at[axis], -1)] *
            ratios[species_along(patch->geometry, patch->lattice, site, axis, point.at[axis], 1)];
  }
  return odds;
}

// `ratios` is [old][new][neighbour]: the factor by which a bond's weight changes.
RULE void swap_sites(const SwapPatch *patch, Point first, uint32_t choice, uint32_t word,
                     const float *ratios, int symbols) {
  Point second = patch->corner;
  UNROLL
  for (int axis = 0; axis < 3; axis++) {
    const uint64_t product = (uint64_t)choice * (uint32_t)patch->own.size[axis];
    second.at[axis] += (int32_t)(product >> 32);
    choice = (uint32_t)product;
  }
  const int64_t here = site_at(patch->geometry, first), there = site_at(patch->geometry, second);
  const uint8_t a = patch->lattice[here], b = patch->lattice[there];
  if (a == b) return;
  float odds = neighbour_odds(patch, here, first, ratios + (a * symbols + b) * symbols);
  patch->lattice[here] = b;  // So that a bond between the two is counted right.
  odds *= neighbour_odds(patch, there, second, ratios + (b * symbols + a) * symbols);
  const bool traded = (float)(word >> 8) * (1.0F + odds) < 16777216.0F * odds;
  patch->lattice[here] = traded ? b : a;
  patch->lattice[there] = traded ? a : b;
}

RULE void sweep_patch(const SwapPatch *patch, const float *weights, int species, int sweep) {
  const int symbols = species + 1;
  float ratios[SYMBOLS * SYMBOLS * SYMBOLS];
  for (int i = 0; i < symbols * symbols * symbols; i++)
    ratios[i] = weights[symbol_pair(i / symbols % symbols, i % symbols)] /
                weights[symbol_pair(i / symbols / symbols, i % symbols)];
  RandomBlock block = {{0, 0, 0, 0}};
  Point point = patch->corner;
  for (uint32_t index = 0; index < (uint32_t)patch->own.sites; index++) {
    if (index % 2 == 0)
      block = philox(patch->stream, random_tag(PURPOSE_SWAP, (uint32_t)sweep), index / 2);
    swap_sites(patch, point, index % 2 ? block.word[2] : block.word[0],
               index % 2 ? block.word[3] : block.word[1], ratios, symbols);
    if (++point.at[0] < patch->corner.at[0] + patch->own.size[0]) continue;
    point.at[0] = patch->corner.at[0];
    if (++point.at[1] < patch->corner.at[1] + patch->own.size[1]) continue;
    point.at[1] = patch->corner.at[1];
    point.at[2]++;
  }
}

// The bounds keep a product of twelve ratios within single precision.
RULE float bounded_weight(float weight) {
  return weight < 0.03F ? 0.03F : weight > 30 ? 30 : weight;
}

// The correction shrinks with the sweeps, which averages the lattice's own noise away.
RULE void correct_weights(const float *targets, const int32_t *pairs, int species, int sweep,
                          float *weights) {
  const float gain = 3.0F / (float)(sweep + 4);
  for (int b = 1; b <= species; b++) {
    for (int a = 1; a <= b; a++) {
      const float wanted = targets[symbol_pair(a, b)] + 2,
                  found = (float)pairs[symbol_pair(a, b)] + 2;
      const float lean = gain * (wanted - found) / (wanted + found);
      weights[symbol_pair(a, b)] =
          bounded_weight(weights[symbol_pair(a, b)] * (1 + lean) / (1 - lean));
    }
  }
}

// Sweep 0 scatters every patch's particles. Each later one visits the patches of one colour.
RULE void swap_in_patch(const SwapSet *set, int64_t index, int sweep, int colour) {
  const PatchGrid *grid = &set->grid;
  const int64_t chain = index / grid->patches.sites, number = index % grid->patches.sites;
  const Point at = point_of(&grid->patches, number);
  if (sweep && patch_colour(grid, at) != colour) return;
  SwapPatch patch = {
      &grid->lattice,
      set->lattices + chain * grid->lattice.sites,
      patch_geometry(grid, at),
      at,
      {set->seed ^ (uint64_t)number << 32, set->first_chain + (uint32_t)chain, set->epoch}};
  for (int axis = 0; axis < 3; axis++) patch.corner.at[axis] = patch_begin(grid, axis, at.at[axis]);
  const int32_t *counts = set->counts + index * set->species;
  int32_t particles = 0, found[SYMBOLS], pairs[SYMBOL_PAIRS];
  for (int s = 0; s < set->species; s++) particles += counts[s];
  if (!sweep) scatter_patch(&patch, counts, set->species);
  if (!sweep || !particles) return;
  const int64_t first = index * symbol_pair_count(set->species);
  sweep_patch(&patch, set->weights + first, set->species, sweep);
  count_patch(grid, at, patch.lattice, found, pairs);
  if (sweep > 1)
    correct_weights(set->targets + first, pairs, set->species, sweep, set->weights + first);
}

enum { PATCH_COLOURS = 3 };
