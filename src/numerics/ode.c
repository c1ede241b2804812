#include "numerics/ode.h"

#include <math.h>
#include <string.h>

Status diverged(void) {
  return FAILED(
      "the solution of the learned equation has diverged; in training, lower the learning "
      "rates, or add a penalty or substeps");
}

bool ode_advance(const Dynamics *dynamics, Cursor *cursor, int steps, double *state,
                 double *trace) {
  const int size = dynamics->flow->size;
  const double h = dynamics->dt / dynamics->substeps;
  for (int64_t k = 0; k < (int64_t)steps * dynamics->substeps; k++) {
    double velocity[MAX_STATE];
    if (trace) memcpy(trace + k * size, state, (size_t)size * sizeof *state);
    if (!flow_velocity(dynamics->flow, cursor, state, velocity)) return false;
    for (int i = 0; i < size; i++) state[i] += h * velocity[i];
  }
  for (int i = 0; i < size; i++)
    if (!(fabs(state[i]) < 1e6)) return false;
  return true;
}

void ode_retreat(const Dynamics *dynamics, Cursor *cursor, const double *trace, double *adjoint,
                 double *gradient) {
  const int size = dynamics->flow->size;
  const double h = dynamics->dt / dynamics->substeps;
  for (int64_t k = dynamics->substeps - 1; k >= 0; k--) {
    double by_velocity[MAX_STATE];
    for (int i = 0; i < size; i++) by_velocity[i] = h * adjoint[i];
    flow_pullback(dynamics->flow, cursor, trace + k * size, by_velocity, gradient, adjoint);
  }
}

Status ode_solve(const Dynamics *dynamics, const double *start, int steps, double *path) {
  const size_t size = (size_t)dynamics->flow->size;
  Cursor cursor;
  cursor_reset(dynamics->flow, &cursor);
  memcpy(path, start, size * sizeof *path);
  for (int step = 0; step < steps; step++, path += size) {
    memcpy(path + size, path, size * sizeof *path);
    if (!ode_advance(dynamics, &cursor, 1, path + size, NULL)) return diverged();
  }
  return SDBM_OK;
}

void adjoint_gradient(const Dynamics *dynamics, const double *trace, int steps,
                      const double *sources, double *gradient) {
  const int size = dynamics->flow->size;
  double adjoint[MAX_STATE] = {0};
  Cursor cursor;
  cursor_reset(dynamics->flow, &cursor);
  for (int64_t step = steps - 1; step >= 0; step--) {
    for (int i = 0; i < size; i++) adjoint[i] += sources[step * size + i];
    ode_retreat(dynamics, &cursor, trace + step * dynamics->substeps * size, adjoint, gradient);
  }
}

Status ode_touch(const Dynamics *dynamics, const double *states, int64_t count) {
  Cursor cursor;
  cursor_reset(dynamics->flow, &cursor);
  for (int64_t k = 0; k < count; k++)
    TRY(flow_touch(dynamics->flow, &cursor, states + k * dynamics->flow->size));
  return SDBM_OK;
}
