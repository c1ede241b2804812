#include "models/stochastic/states.h"

#include "patch_counts.h"

StateShape state_shape(const System *system, int dims) {
  return (StateShape){system->species.count, system->pair_count, dims * system->species.count,
                      system->pairs};
}

void measure_patch(const StateShape *shape, const PatchGrid *grid, Point at, const uint8_t *lattice,
                   PatchValue *state, int64_t stride) {
  int32_t counts[SYMBOLS], bonds[SYMBOLS * SYMBOLS];
  count_species_and_bonds(grid, at, lattice, shape->species + 1, counts, bonds);
  for (int s = 0; s < shape->species; s++) state[s * stride].whole = counts[s + 1];
  for (int k = 0; k < shape->pairs; k++)
    state[(shape->species + k) * stride].real =
        (float)bonds_between(bonds, shape->species + 1, pair_at(shape, k));
}

// The counts must have been set.
void measure_tilts(const StateShape *shape, const PatchGrid *grid, Point at, const uint8_t *lattice,
                   PatchValue *state, int64_t stride) {
  const Geometry own = patch_geometry(grid, at);
  const uint8_t *corner = lattice + site_at(&grid->lattice, patch_corner(grid, at));
  int64_t sums[3][SYMBOLS] = {{0}};
  for (int64_t site = 0; shape->tilts && site < own.sites; site++) {
    const Point point = point_of(&own, site);
    for (int axis = 0; axis < 3; axis++)
      sums[axis][corner[site_at(&grid->lattice, point)]] += 2 * point.at[axis] + 1 - own.size[axis];
  }
  for (int i = 0; i < shape->tilts; i++) {
    const int axis = i / shape->species, s = i % shape->species;
    state[(observed_variables(shape) + i) * stride].real =
        (float)((double)sums[axis][s + 1] / own.size[axis] / MAX(state[s * stride].whole, 1));
  }
}

void measure_lattice(const StateShape *shape, const PatchGrid *grid, bool is_start,
                     const uint8_t *lattice, PatchValue *state) {
  for (int64_t patch = 0; patch < grid->patches.sites; patch++) {
    const Point at = point_of(&grid->patches, patch);
    measure_patch(shape, grid, at, lattice, state + patch, grid->patches.sites);
    if (is_start) measure_tilts(shape, grid, at, lattice, state + patch, grid->patches.sites);
  }
}

float region_share(const System *system, int region, const PatchGrid *grid, int64_t patch) {
  if (!region) return 1;
  const Point at = point_of(&grid->patches, patch);
  const Geometry own = patch_geometry(grid, at);
  return (float)zone_overlap(&system->regions.zones[region - 1], patch_corner(grid, at), &own) /
         (float)own.sites;
}
