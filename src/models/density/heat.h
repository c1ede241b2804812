// Diffusion on a grid over any time, as a convolution along each axis. No step is unstable.
#pragma once

#include "models/density/grid.h"

// Symmetric: `weights` runs from the middle to `reach` cells away.
typedef struct {
  int reach;
  double *weights;
} HeatKernel;

// How many weights a kernel along this axis may need.
int heat_most_weights(const Grid *grid, int axis);
int heat_reach(const Grid *grid, int axis, double variance);
// `variance` is 2 D t. A `spectral` kernel damps each wave exactly, and may go below zero where a
// profile is sharper than the cells. The other has the exact variance and stays positive.
void heat_kernel(const Grid *grid, int axis, double variance, bool spectral, HeatKernel *kernel);
// `scratch` holds three times the cells.
void heat_apply(const Grid *grid, int axis, const HeatKernel *kernel, double *density,
                double *scratch);
