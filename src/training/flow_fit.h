// Fits the flow to a path: first to its velocities, then so that the ODE's solution follows it.
#pragma once

#include "training/preconditioner.h"

typedef struct {
  Arena arena;
  Preconditioner value;
  int nodes;  // Of the flow that it was made for, and the passes of the path.
  double passes;
} KeptPreconditioner;

typedef struct {
  const Dynamics *dynamics;
  const Path *path;
  uint64_t seed;
  int threads;
  KeptPreconditioner *kept;
} FlowFit;

// Makes the solution pass through the path, where the field is rich enough for that. If it does not
// follow, the field is left at zero.
Status fit_by_shooting(const FlowFit *fit, bool *follows);
// Least squares on velocities. With attraction, points beside the path are also sent toward it.
Status fit_velocities(const FlowFit *fit);
// Minimises the solution's distance from the path in the Fisher metric, by the adjoint. At each
// instant the solution is moved the fraction `nudge` toward the path, which tames a poor start.
Status fit_solution(const FlowFit *fit, double nudge, int iterations);
// The ODE's solution at the path's instants, held near the path if it strays.
Status solve_at_instants(const FlowFit *fit, double *values);
