#include "patch_counts.h"

#include <string.h>

#include "base/arena.h"
#include "base/clones.h"

// Comparing whole vectors with each pair of species beats counting site by site, up to these.
enum { PACKED_SPECIES = 8, PACKED_SITES = 1 << 16, VECTOR_SITES = 32, SUMMED_SITES = 1 << 14 };

// `strides` lead to the upper neighbours, or are 0.
CLONED static void count_packed(const uint8_t *sites, int count, const int64_t strides[3],
                                int symbols, int32_t *counts, int32_t *bonds) {
  const uint8_t *x = sites + strides[0], *y = sites + strides[1], *z = sites + strides[2];
  uint8_t beside[SUMMED_SITES];
  for (int upper = 1; upper < symbols; upper++) {
    const uint8_t along[3] = {(uint8_t)upper, strides[1] ? (uint8_t)upper : UINT8_MAX,
                              strides[2] ? (uint8_t)upper : UINT8_MAX};
    uint16_t found = 0;
    for (int i = 0; i < count; i++) {
      beside[i] = (uint8_t)((x[i] == along[0]) + (y[i] == along[1]) + (z[i] == along[2]));
      found = (uint16_t)(found + (sites[i] == along[0]));
    }
    counts[upper] += found;
    for (int lower = 1; lower < symbols; lower++) {
      uint16_t sum = 0;
      for (int i = 0; i < count; i++)
        sum = (uint16_t)(sum + (uint8_t)(beside[i] & -(sites[i] == (uint8_t)lower)));
      bonds[lower * symbols + upper] += sum;
    }
  }
}

// count_patch for the species alone, on a copy whose lines and planes end in empty sites. False if
// the patch does not suit that.
static bool count_as_vectors(const PatchGrid *grid, Point at, const uint8_t *lattice, int symbols,
                             int32_t *counts, int32_t *bonds) {
  const Geometry own = patch_geometry(grid, at);
  const int64_t row = (int64_t)own.size[0] + 1, plane = row * (own.size[1] + 1),
                strides[3] = {1, own.size[1] > 1 ? row : 0, own.size[2] > 1 ? plane : 0},
                end = (plane * own.size[2] - row + VECTOR_SITES - 1) / VECTOR_SITES * VECTOR_SITES,
                room = end + MAX(MAX(strides[1], strides[2]), 1);
  if (symbols > PACKED_SPECIES + 1 || own.neighbourhood || room > PACKED_SITES) return false;
  const uint8_t *corner = lattice + site_at(&grid->lattice, patch_corner(grid, at));
  uint8_t sites[PACKED_SITES];
  memset(sites, 0, (size_t)room);
  memset(counts, 0, (size_t)symbols * sizeof *counts);
  memset(bonds, 0, (size_t)(symbols * symbols) * sizeof *bonds);
  for (int z = 0; z < own.size[2]; z++)
    for (int y = 0; y < own.size[1]; y++)
      memcpy(sites + y * row + z * plane, corner + site_at(&grid->lattice, (Point){{0, y, z}}),
             (size_t)own.size[0]);
  for (int64_t first = 0; first < end; first += SUMMED_SITES)
    count_packed(sites + first, (int)MIN(end - first, (int64_t)SUMMED_SITES), strides, symbols,
                 counts, bonds);
  for (int axis = 0; axis < 3; axis++) {
    const int64_t last = strides[axis] * (own.size[axis] - 1);
    for (int64_t first = 0; own.wraps[axis] && first + last < end;
         first += last + 2 * strides[axis])
      for (int64_t i = first; i < first + strides[axis]; i++)
        bonds[symbols * sites[i + last] + sites[i]]++;
  }
  return true;
}

void count_species_and_bonds(const PatchGrid *grid, Point at, const uint8_t *lattice, int symbols,
                             int32_t *counts, int32_t *bonds) {
  if (!count_as_vectors(grid, at, lattice, symbols, counts, bonds))
    count_patch(grid, at, lattice, symbols, counts, bonds);
}
