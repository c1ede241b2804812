// A lattice cut into patches, and their counts and pairs.
#pragma once

#include "rules/geometry.h"

enum {
  SYMBOLS = MAX_SPECIES + 1,  // The empty site is symbol 0.
  SYMBOL_PAIRS = SYMBOLS * (SYMBOLS + 1) / 2,
  MAX_PAIRS = MAX_SPECIES * (MAX_SPECIES + 1) / 2
};

RULE int symbol_pair(int a, int b) {
  return a < b ? b * (b + 1) / 2 + a : a * (a + 1) / 2 + b;
}

typedef union {
  int32_t whole;
  float real;
} PatchValue;

// Along an axis, the first `wider` patches have one more site than `width`.
typedef struct {
  Geometry lattice, patches;
  int32_t width[3], wider[3];
  int32_t side;  // That was asked for, or 0 for one patch.
} PatchGrid;

RULE PatchGrid make_patch_grid(const Geometry *lattice, int side) {
  PatchGrid grid = {*lattice, *lattice, {1, 1, 1}, {0, 0, 0}, side};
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
