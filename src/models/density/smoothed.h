// The data that a mass-action law is fitted to. Each particle is spread over its cells by a cubic
// spline. That commutes with diffusion and hides the cells' edges, so D has no bias from the grid.
#pragma once

#include "models/density/grid.h"

// A condition's trajectories are dealt into groups, whose spread gives the standard errors.
typedef struct {
  int runs;
  float *sums;  // Of the runs' counts: [frame][species][cell].
} Group;

typedef struct {
  Grid grid;
  int frames, condition_count;
  int *first_group;  // For each condition, and then their total. A test condition has none.
  Group *groups;
} Smoothed;

// The grid is the model's, or a coarser one where that is finer than the constants need.
Status smoothed_create(Arena *arena, const Grid *grid, const DataLayout *layout, Smoothed *data);
// `trajectory` is counted within its condition.
void smoothed_add(const Smoothed *data, int condition, int trajectory, int step, Frame frame);
// Each region's share of each cell, smoothed as the particles are or not.
Status region_shares(Arena *arena, const Grid *grid, const Regions *regions, bool smooth,
                     double ***shares);
