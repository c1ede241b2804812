#include "models/stochastic/judging/readings.h"

#include <math.h>

#include "rules/swaps.h"

Readings plan_readings(const PatchGrid *grid, int species, int steps) {
  const int every = MAX((steps + READ_INSTANTS - 1) / READ_INSTANTS, 1);
  return (Readings){*grid,
                    species,
                    steps,
                    every,
                    (steps + every - 1) / every + 1,
                    grid->patches.sites > 1 ? READ_SLABS + SLABS * grid->lattice.dims : 1,
                    NULL};
}

// The wavelength is that of a sine whose slopes are as steep, for its variance.
static void read_species(const Readings *readings, const PatchValue *counts, float *values) {
  const PatchGrid *grid = &readings->grid;
  const Geometry *patches = &grid->patches;
  double sums[READ_SLABS + 3 * SLABS] = {0}, mean = 0, square = 0, slopes = 0;
  for (int64_t patch = 0; patch < patches->sites; patch++) {
    const Point at = point_of(patches, patch);
    const double sites = (double)patch_geometry(grid, at).sites, count = counts[patch].whole;
    sums[READ_COUNT] += count;
    sums[READ_REACH] += count > 0 ? sites : 0;
    mean += count / sites / (double)patches->sites;
    square += count * count / (sites * sites) / (double)patches->sites;
    for (int axis = 0; axis < grid->lattice.dims; axis++) {
      Point above = at;
      sums[READ_SLABS + axis * SLABS +
           (int64_t)at.at[axis] * slab_count(readings, axis) / patches->size[axis]] += count;
      if (++above.at[axis] == patches->size[axis]) continue;
      const double slope =
          (counts[site_at(patches, above)].whole / (double)patch_geometry(grid, above).sites -
           count / sites) /
          grid->width[axis];
      slopes +=
          slope * slope * patches->size[axis] / (patches->size[axis] - 1) / (double)patches->sites;
    }
  }
  sums[READ_CONTRAST] = sqrt(fmax(square - mean * mean, 0));
  sums[READ_WAVELENGTH] = slopes > 0 ? 2 * M_PI * sums[READ_CONTRAST] / sqrt(slopes) : 0;
  for (int i = 0; i < readings->size; i++) values[i] = (float)sums[i];
}

void take_readings(const Readings *readings, int64_t run, int step, const PatchValue *counts) {
  for (int s = 0; s < readings->species; s++, counts += readings->grid.patches.sites) {
    float *values = reading_at(readings, run, (step + readings->every - 1) / readings->every, s);
    if (readings->size == 1)
      *values = (float)counts->whole;
    else
      read_species(readings, counts, values);
  }
}
