// A lattice cut into patches, and the learned law that steps their counts and pairs.
#pragma once

#include "rules/geometry.h"

enum {
  SYMBOLS = MAX_SPECIES + 1,  // The empty site is symbol 0.
  SYMBOL_PAIRS = SYMBOLS * (SYMBOLS + 1) / 2,
  MAX_PAIRS = MAX_SPECIES * (MAX_SPECIES + 1) / 2,
  MAX_EVENTS = 128,
  MAX_INPUTS = 64,
  MAX_FENCES = MAX_SPECIES * (MAX_SPECIES + 1) + 1,
  MAX_CHANNELS = MAX_EVENTS + MAX_SPECIES + MAX_PAIRS,
  MAX_TOTALS = MAX_SPECIES + MAX_PAIRS + 1,
  TERM_FACTORS = 4,
  MAX_FACES = 6
};

// What the law's terms multiply. Model files hold these numbers.
enum {
  FACTOR_ONE = 0,
  FACTOR_DENSITY = 1,                          // A symbol's share of the sites.
  FACTOR_PAIR = FACTOR_DENSITY + SYMBOLS,      // The chance that a bond leads from a to b.
  FACTOR_BESIDE = FACTOR_PAIR + SYMBOL_PAIRS,  // The share of b among the neighbours of a.
  FACTOR_MEMORY =
      FACTOR_BESIDE + SYMBOLS * SYMBOLS,         // A running mean of a pair's excess over chance.
  FACTOR_CHANGE = FACTOR_MEMORY + SYMBOL_PAIRS,  // A density's change in this step.
  FACTOR_SURPRISE = FACTOR_CHANGE + SYMBOLS,     // A pair just drawn, less its mean.
  FACTOR_NEAR = FACTOR_SURPRISE + SYMBOL_PAIRS,  // The mean density of the patches around.
  FACTOR_ACROSS = FACTOR_NEAR + SYMBOLS,         // The density beyond the face being crossed.
  FACTOR_LEAD = FACTOR_ACROSS + SYMBOLS,  // A density over its sum with that behind the patch.
  FACTOR_ROOT = FACTOR_LEAD + SYMBOLS,   // A density's square root, as the rim of a cluster has it.
  FACTOR_WALLS = FACTOR_ROOT + SYMBOLS,  // The share of the sites' sides that are walls.
  FACTOR_INPUT = FACTOR_WALLS + 1,       // Fixed numbers of the run and the patch.
  FACTOR_COUNT = FACTOR_INPUT + MAX_INPUTS
};

#define MEMORY_RATE 0.1F

RULE int symbol_pair(int a, int b) {
  return a < b ? b * (b + 1) / 2 + a : a * (a + 1) / 2 + b;
}

typedef struct {
  float coefficient;
  uint16_t factors[TERM_FACTORS];  // Unused ones come last, and are FACTOR_ONE.
} LawTerm;

// One random number of a step. Terms from `first` add up to its mean, and those from `middle` to
// its variance over its mean.
typedef struct {
  int32_t first, middle, end;
  int8_t change[MAX_SPECIES];  // Of the counts, for an event.
} Channel;

// Training saw this combination of the densities only between `low` and `high`.
typedef struct {
  float weights[MAX_SPECIES], low, high;
} Fence;

// The channels are the events, then each species' crossing of a face, then the pairs.
typedef struct {
  int32_t species, events, pairs, inputs, fences, terms;
  uint8_t pair[MAX_PAIRS][2];
  float caution[MAX_SPECIES];  // The share of its crossings into patches without it that a species
                               // forgoes.
  Channel channels[MAX_CHANNELS];
  Fence fence[MAX_FENCES];
} Law;

// A patch's state is its counts, then its pairs, then their memories, then its inputs.
typedef union {
  int32_t whole;
  float real;
} PatchValue;

RULE int law_variables(const Law *law) {
  return law->species + 2 * law->pairs + law->inputs;
}

// Along an axis, the first `wider` patches have one more site than `width`.
typedef struct {
  Geometry lattice, patches;
  int32_t width[3], wider[3];
  int32_t side;   // That was asked for, or 0 for one patch.
  int32_t scale;  // Each site stands for this many. A large number takes the noise out of a step.
} PatchGrid;

RULE PatchGrid make_patch_grid(const Geometry *lattice, int side) {
  PatchGrid grid = {*lattice, *lattice, {1, 1, 1}, {0, 0, 0}, side, 1};
  grid.patches.sites = 1;
  for (int axis = 0; axis < 3; axis++) {
    const int32_t size = lattice->size[axis], nearest = side ? (size + side / 2) / side : 1,
                  count = nearest ? nearest : 1;
    grid.patches.size[axis] = count;
    grid.patches.wraps[axis] = lattice->wraps[axis] && count > 1;
    grid.patches.sites *= count;
    grid.width[axis] = size / count;
    grid.wider[axis] = size % count;
  }
  return grid;
}

RULE int32_t patch_width(const PatchGrid *grid, int axis, int32_t at) {
  return grid->width[axis] + (at < grid->wider[axis]);
}

RULE int32_t patch_begin(const PatchGrid *grid, int axis, int32_t at) {
  return at * grid->width[axis] + (at < grid->wider[axis] ? at : grid->wider[axis]);
}

RULE Point patch_corner(const PatchGrid *grid, Point at) {
  for (int axis = 0; axis < 3; axis++) at.at[axis] = patch_begin(grid, axis, at.at[axis]);
  return at;
}

// A patch as a lattice of its own. It wraps only where it spans the whole ring.
RULE Geometry patch_geometry(const PatchGrid *grid, Point at) {
  Geometry own = grid->lattice;
  own.sites = 1;
  for (int axis = 0; axis < 3; axis++) {
    own.size[axis] = patch_width(grid, axis, at.at[axis]);
    own.wraps[axis] = own.wraps[axis] && !grid->patches.wraps[axis];
    own.sites *= own.size[axis];
  }
  return own;
}

RULE int64_t bond_count(const Geometry *geometry) {
  int64_t bonds = 0;
  for (int axis = 0; axis < 3; axis++)
    bonds += geometry->sites - (geometry->wraps[axis] ? 0 : geometry->sites / geometry->size[axis]);
  return bonds;
}

// Counts a patch's sites and inner bonds by symbol. `pairs` is indexed by symbol_pair.
RULE void count_patch(const PatchGrid *grid, Point at, const uint8_t *lattice, int32_t *counts,
                      int32_t *pairs) {
  const Geometry own = patch_geometry(grid, at);
  const int64_t row = axis_stride(&grid->lattice, 1), plane = axis_stride(&grid->lattice, 2);
  const uint8_t *corner = lattice + patch_begin(grid, 0, at.at[0]) +
                          patch_begin(grid, 1, at.at[1]) * row +
                          patch_begin(grid, 2, at.at[2]) * plane;
  int32_t bonds[SYMBOLS * SYMBOLS] = {0};
  for (int a = 0; a < SYMBOLS; a++) counts[a] = 0;
  for (int z = 0; z < own.size[2]; z++) {
    for (int y = 0; y < own.size[1]; y++) {
      const uint8_t *line = corner + y * row + z * plane;
      const int64_t next_row = y + 1 < own.size[1] ? row : own.wraps[1] ? -y * row : 0;
      const int64_t next_plane = z + 1 < own.size[2] ? plane : own.wraps[2] ? -z * plane : 0;
      for (int x = 0; x < own.size[0]; x++) {
        int32_t *from = bonds + SYMBOLS * line[x];
        counts[line[x]]++;
        if (x + 1 < own.size[0] || own.wraps[0]) from[line[x + 1 < own.size[0] ? x + 1 : 0]]++;
        if (next_row) from[line[x + next_row]]++;
        if (next_plane) from[line[x + next_plane]]++;
      }
    }
  }
  for (int b = 0; b < SYMBOLS; b++)
    for (int a = 0; a <= b; a++)
      pairs[symbol_pair(a, b)] = bonds[a * SYMBOLS + b] + (a < b ? bonds[b * SYMBOLS + a] : 0);
}

// The patches that one process steps: those of several runs, or a slab of one run's planes.
// Arrays are [variable][cell], and a cell is a held patch of a run.
typedef struct {
  PatchGrid grid;
  const Law *law;
  const LawTerm *terms;
  PatchValue *state;
  PatchValue *crossings;  // The particles that leave by each face, then the densities around.
  uint64_t seed;
  int64_t cells, first_id;  // Random numbers go by a patch's place among all runs' patches.
  int32_t first_plane;      // Of a slab, halo included; it may be negative.
  int32_t halo;             // In planes at each end: SLAB_HALO or 0.
  uint32_t series;
  float pair_unit;  // Totals hold pairs times this, rounded.
} PatchSet;

enum { SLAB_HALO = 2, PATCH_PADDING = 48 };

// Each variable's cells are followed by zeros.
RULE int64_t patch_stride(const PatchSet *set) {
  return (set->cells + 15) / 16 * 16 + PATCH_PADDING;
}

RULE int crossing_variables(const PatchGrid *grid, const Law *law) {
  return grid->patches.sites > 1 ? (2 * grid->lattice.dims + 1) * law->species : 0;
}

// The counts, the pairs, and the number of patches beyond a fence.
RULE int total_count(const Law *law) {
  return law->species + law->pairs + 1;
}

// The first cell that a pass works on. Crossings are also needed one plane into the halo.
RULE int64_t pass_margin(const PatchSet *set, bool crossing) {
  const Geometry *patches = &set->grid.patches;
  return set->halo ? (set->halo - crossing) * axis_stride(patches, patches->dims - 1) : 0;
}

RULE int64_t run_of_cell(const PatchSet *set, int64_t cell) {
  return set->halo ? 0 : set->grid.patches.sites == 1 ? cell : cell / set->grid.patches.sites;
}
