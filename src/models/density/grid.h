// The cells in which a density model counts particles.
#pragma once

#include "system/brownian/space.h"

// Cells are numbered with the last axis fastest.
typedef struct {
  Domain domain;
  int species, side[3], cells;
} Grid;

Status grid_read(const Config *config, const Space *space, Grid *grid);
static inline int grid_size(const Grid *grid) {
  return grid->cells * grid->species;
}
static inline double cell_volume(const Grid *grid) {
  return domain_volume(&grid->domain) / grid->cells;
}
static inline double cell_width(const Grid *grid, int axis) {
  return grid->domain.size[axis] / grid->side[axis];
}
static inline int cell_stride(const Grid *grid, int axis) {
  return axis == 2 ? 1 : axis == 1 ? grid->side[2] : grid->side[1] * grid->side[2];
}
double cell_centre(const Grid *grid, int cell, int axis);
int cell_at(const Grid *grid, const double *at);

// The nu of a cell with nothing in it. A density is exp(-nu).
#define EMPTY_NU 200.0
static inline double density_of(double nu) {
  return nu < EMPTY_NU ? exp(-nu) : 0;
}
// The nu of mean counts, of which none is taken to be below `least`.
void grid_potential(const Grid *grid, const double *counts, double least, double *nu);
