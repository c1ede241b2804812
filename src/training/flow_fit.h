// Fits the field to a path: first to its velocities, then so that the ODE's solution follows it.
#pragma once

#include "training/path.h"

typedef struct {
  const Dynamics *dynamics;
  const Path *path;
  uint64_t seed;
  int threads;
} FieldFit;

// Least squares on velocities. With attraction, points beside the path are also sent toward it.
Status fit_velocities(const FieldFit *fit);
// Minimises the solution's distance from the path in the Fisher metric, by the adjoint. At each
// instant the solution is moved the fraction `nudge` toward the path, which tames a poor start.
Status fit_solution(const FieldFit *fit, double nudge, int iterations);
// The ODE's solution at the path's instants, held near the path if it strays.
Status solve_at_instants(const FieldFit *fit, double *values);
