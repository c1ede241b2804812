// A guess at the inverse Hessian of a flow fit: for each node, the inverse Gram matrix of its
// basis functions along the path, times the inverse of the mean curvature among its outputs there.
#pragma once

#include "training/path.h"

typedef struct {
  const Flow *flow;
  double **by_function, **by_output;  // For each node. `by_output` is NULL for an unweighted fit.
} Preconditioner;

// `states` holds `count` states, in order along the path's instants.
Status preconditioner_create(Arena *arena, const Flow *flow, const double *states, int64_t count,
                             const Path *curvatures, Preconditioner *preconditioner);
void preconditioner_apply(const Preconditioner *preconditioner, double *vector);
