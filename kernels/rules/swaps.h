// Gibbs sampling with fixed counts and with couplings that vary by patch. Two sites of a patch
// trade their species by the heat-bath rule, and bonds across its faces count like any others.
#pragma once

#include "rules/gibbs.h"
#include "rules/patches.h"

typedef struct {
  PatchGrid grid;
  uint8_t *lattices;         // [chain][site]
  const int32_t *counts;     // [chain][patch][species]
  const SpeciesPair *pairs;  // Those that are coupled.
  const float *targets;      // [chain][patch][pair]: the inner bonds to aim at.
  float *weights;            // Shaped like the targets: exp(J). Each sweep moves them toward those.
  const uint16_t *regions;   // Optional. A bit for each at each site.
  // With regions: [symbol] has its home, counted from 1, and then the species follow with the
  // narrowest homes first.
  const uint8_t *homes;
  uint64_t seed;
  uint32_t first_chain, epoch;
  int32_t species, pair_count, chains, unused;
} SwapSet;

// A worker's scratch holds a table for each pair of symbols: first the weights, and then the bonds.
RULE int64_t swap_scratch_values(const SwapSet *set) {
  return (set->species + 1) * (set->species + 1);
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
  const SwapSet *set;
  uint8_t *lattice;
  Geometry own;
  Point corner;
  Stream stream;
} SwapPatch;

RULE int64_t patch_site(const SwapPatch *patch, uint32_t index) {
  Point point = point_of(&patch->own, index);
  for (int axis = 0; axis < 3; axis++) point.at[axis] += patch->corner.at[axis];
  return site_at(&patch->set->grid.lattice, point);
}

RULE bool is_home(const SwapSet *set, uint8_t symbol, int64_t site) {
  return !set->regions || !set->homes[symbol] || set->regions[site] >> (set->homes[symbol] - 1) & 1;
}

// Each site takes a species in proportion to what is left.
RULE void scatter_patch(const SwapPatch *patch, const int32_t *counts, PatchValue *left) {
  const int species = patch->set->species;
  const uint32_t sites = (uint32_t)patch->own.sites, width = (uint32_t)patch->own.size[0];
  RandomBlock block = {{0, 0, 0, 0}};
  for (int s = 0; s < species; s++) left[s].whole = counts[s] + (s ? left[s - 1].whole : 0);
  for (uint32_t index = 0; index < sites;) {
    uint8_t *line = patch->lattice + patch_site(patch, index);
    for (uint32_t x = 0; x < width; x++, index++) {
      if (index % 4 == 0) block = philox(patch->stream, random_tag(PURPOSE_SWAP, 0), index / 4);
      const int32_t mark =
          (int32_t)random_below(block_word(block, (int)(index % 4)), sites - index);
      int passed = 0;
      for (int s = 0; s < species; s++) {
        passed += mark >= left[s].whole;
        left[s].whole -= mark < left[s].whole;
      }
      line[x] = (uint8_t)(passed < species ? passed + 1 : 0);
    }
  }
}

// One species at a time, so that each finds the room that it was counted on.
RULE void scatter_at_home(const SwapPatch *patch, const int32_t *counts) {
  const SwapSet *set = patch->set;
  const uint32_t sites = (uint32_t)patch->own.sites;
  for (uint32_t index = 0; index < sites; index++) patch->lattice[patch_site(patch, index)] = 0;
  for (int turn = 1; turn <= set->species; turn++) {
    const uint8_t symbol = set->homes[set->species + turn];
    uint32_t left = (uint32_t)counts[symbol - 1], room = 0;
    for (int pass = 0; pass < 2; pass++) {
      for (uint32_t index = 0; left && index < sites; index++) {
        const int64_t site = patch_site(patch, index);
        if (patch->lattice[site] || !is_home(set, symbol, site)) continue;
        room += !pass;
        if (!pass ||
            random_below(
                philox(patch->stream, random_tag(PURPOSE_PLACEMENT, symbol), index).word[0],
                room--) >= left)
          continue;
        patch->lattice[site] = symbol;
        left--;
      }
    }
  }
}

// Multiplies the weights of the site's bonds, were it to hold each of two symbols.
RULE void weigh_bonds(const SwapPatch *patch, int64_t site, Point point, const PatchValue *first,
                      const PatchValue *second, float *with_first, float *with_second) {
  const Geometry *geometry = &patch->set->grid.lattice;
  UNROLL
  for (int axis = 0; axis < 3; axis++) {
    if (axis >= geometry->dims) continue;
    const uint8_t below = species_along(geometry, patch->lattice, site, axis, point.at[axis], -1),
                  above = species_along(geometry, patch->lattice, site, axis, point.at[axis], 1);
    *with_first *= first[below].real * first[above].real;
    *with_second *= second[below].real * second[above].real;
  }
}

RULE void swap_sites(const SwapPatch *patch, Point first, uint32_t choice, uint32_t word,
                     const PatchValue *weights) {
  const SwapSet *set = patch->set;
  Point second = patch->corner;
  UNROLL
  for (int axis = 0; axis < 3; axis++) {
    const uint64_t product = (uint64_t)choice * (uint32_t)patch->own.size[axis];
    second.at[axis] += (int32_t)(product >> 32);
    choice = (uint32_t)product;
  }
  const int64_t here = site_at(&set->grid.lattice, first),
                there = site_at(&set->grid.lattice, second);
  const uint8_t a = patch->lattice[here], b = patch->lattice[there];
  if (a == b || !is_home(set, a, there) || !is_home(set, b, here)) return;
  const PatchValue *of_a = weights + a * (set->species + 1),
                   *of_b = weights + b * (set->species + 1);
  float kept = 1, swapped = 1;
  weigh_bonds(patch, here, first, of_a, of_b, &kept, &swapped);
  patch->lattice[here] = b;  // So that a bond between the two is counted right.
  weigh_bonds(patch, there, second, of_b, of_a, &kept, &swapped);
  const bool traded = (float)(word >> 8) * (kept + swapped) < 16777216.0F * swapped;
  patch->lattice[here] = traded ? b : a;
  patch->lattice[there] = traded ? a : b;
}

RULE void sweep_patch(const SwapPatch *patch, const PatchValue *weights, int sweep) {
  RandomBlock block = {{0, 0, 0, 0}};
  Point point = patch->corner;
  for (uint32_t index = 0; index < (uint32_t)patch->own.sites; index++) {
    if (index % 2 == 0)
      block = philox(patch->stream, random_tag(PURPOSE_SWAP, (uint32_t)sweep), index / 2);
    swap_sites(patch, point, index % 2 ? block.word[2] : block.word[0],
               index % 2 ? block.word[3] : block.word[1], weights);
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
RULE float corrected_weight(float weight, float target, int32_t pairs, int sweep) {
  const float wanted = target + 2, found = (float)pairs + 2,
              lean = 3.0F / (float)(sweep + 4) * (wanted - found) / (wanted + found);
  return bounded_weight(weight * (1 + lean) / (1 - lean));
}

// Sweep 0 scatters every patch's particles. Each later one visits the patches of one colour.
RULE void swap_in_patch(const SwapSet *set, int64_t index, int sweep, int colour,
                        PatchValue *scratch) {
  const PatchGrid *grid = &set->grid;
  const int64_t chain = index / grid->patches.sites, number = index % grid->patches.sites;
  const Point at = point_of(&grid->patches, number);
  if (sweep && patch_colour(grid, at) != colour) return;
  const SwapPatch patch = {
      set,
      set->lattices + chain * grid->lattice.sites,
      patch_geometry(grid, at),
      patch_corner(grid, at),
      {set->seed ^ (uint64_t)number << 32, set->first_chain + (uint32_t)chain, set->epoch}};
  const int32_t *counts = set->counts + index * set->species, symbols = set->species + 1;
  float *weights = set->weights + index * set->pair_count;
  int32_t particles = 0;
  for (int s = 0; s < set->species; s++) particles += counts[s];
  if (!sweep && set->regions) scatter_at_home(&patch, counts);
  if (!sweep && !set->regions) scatter_patch(&patch, counts, scratch);
  if (!sweep || !particles) return;
  for (int i = 0; i < symbols * symbols; i++) scratch[i].real = 1;
  for (int k = 0; k < set->pair_count; k++)
    scratch[set->pairs[k].first * symbols + set->pairs[k].second].real =
        scratch[set->pairs[k].second * symbols + set->pairs[k].first].real = weights[k];
  sweep_patch(&patch, scratch, sweep);
  if (sweep == 1) return;
  count_patch(grid, at, patch.lattice, symbols, NULL, &scratch->whole);
  for (int k = 0; k < set->pair_count; k++)
    weights[k] = corrected_weight(weights[k], set->targets[index * set->pair_count + k],
                                  bonds_between(&scratch->whole, symbols, set->pairs[k]), sweep);
}

enum { PATCH_COLOURS = 3 };
