// Euler's method with substeps, and its exact discrete adjoint.
#pragma once

#include "numerics/flow.h"

typedef struct {
  Flow *flow;
  double dt;
  int substeps;
} Dynamics;

// Advances `state` by whole steps. `trace`, if given, receives the state before each substep.
// Returns false when the state stops being finite.
bool ode_advance(const Dynamics *dynamics, Cursor *cursor, int steps, double *state, double *trace);
// Carries the adjoint back over one step whose substeps are in `trace`, adding to `gradient`.
void ode_retreat(const Dynamics *dynamics, Cursor *cursor, const double *trace, double *adjoint,
                 double *gradient);

// `path` receives steps + 1 states.
Status ode_solve(const Dynamics *dynamics, const double *start, int steps, double *path);
// The gradient of a loss whose derivative by the state after step k of `trace` is sources[k].
void adjoint_gradient(const Dynamics *dynamics, const double *trace, int steps,
                      const double *sources, double *gradient);
// Adds the nodes that the given states touch.
Status ode_touch(const Dynamics *dynamics, const double *states, int64_t count);
Status diverged(void);
