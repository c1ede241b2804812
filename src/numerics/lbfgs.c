#include "numerics/lbfgs.h"

#include <math.h>
#include <string.h>

#include "base/arena.h"
#include "base/clones.h"

enum { MEMORY = 24, MOST_HALVINGS = 40 };

typedef struct {
  const Minimization *problem;
  double *steps, *changes;  // [MEMORY][size], used as a ring.
  double curvature[MEMORY], scale;
  int stored;
} History;

CLONED static double dot(const double *a, const double *b, int size) {
  double sums[4] = {0};
  int i = 0;
  for (; i + 4 <= size; i += 4)
    for (int lane = 0; lane < 4; lane++) sums[lane] += a[i + lane] * b[i + lane];
  for (; i < size; i++) sums[0] += a[i] * b[i];
  return sums[0] + sums[1] + sums[2] + sums[3];
}

CLONED static void add_scaled(double *to, double factor, const double *from, int size) {
  for (int i = 0; i < size; i++) to[i] += factor * from[i];
}

static void precondition(const Minimization *problem, double *vector) {
  if (problem->precondition) problem->precondition(problem->self, vector);
}

// The two-loop recursion, in place.
static void apply_inverse_hessian(const History *history, double *vector) {
  const int size = history->problem->size, oldest = MAX(0, history->stored - MEMORY);
  double shares[MEMORY];
  for (int k = history->stored - 1; k >= oldest; k--) {
    const int64_t slot = k % MEMORY;
    shares[slot] = dot(history->steps + slot * size, vector, size) / history->curvature[slot];
    add_scaled(vector, -shares[slot], history->changes + slot * size, size);
  }
  precondition(history->problem, vector);
  for (int i = 0; i < size; i++) vector[i] *= history->scale;
  for (int k = oldest; k < history->stored; k++) {
    const int64_t slot = k % MEMORY;
    const double share =
        dot(history->changes + slot * size, vector, size) / history->curvature[slot];
    add_scaled(vector, shares[slot] - share, history->steps + slot * size, size);
  }
}

// Overwrites `change`.
static void remember(History *history, const double *step, double *change) {
  const int size = history->problem->size;
  const double curvature = dot(step, change, size);
  if (!(curvature > 0)) return;
  const int64_t slot = history->stored++ % MEMORY;
  memcpy(history->steps + slot * size, step, (size_t)size * sizeof *step);
  memcpy(history->changes + slot * size, change, (size_t)size * sizeof *change);
  history->curvature[slot] = curvature;
  precondition(history->problem, change);
  history->scale = curvature / dot(history->changes + slot * size, change, size);
}

Status lbfgs_minimize(const Minimization *problem, int iterations, double *x, double *loss) {
  SCOPED_ARENA(arena);
  const int size = problem->size;
  const size_t bytes = (size_t)size * sizeof *x;
  History history = {.problem = problem, .scale = 1};
  double *gradient = NULL, *direction = NULL, *trial = NULL, *trial_gradient = NULL;
  ALLOCATE(&arena, history.steps, (int64_t)MEMORY * size);
  ALLOCATE(&arena, history.changes, (int64_t)MEMORY * size);
  ALLOCATE(&arena, gradient, size);
  ALLOCATE(&arena, direction, size);
  ALLOCATE(&arena, trial, size);
  ALLOCATE(&arena, trial_gradient, size);
  *loss = problem->evaluate(problem->self, x, gradient);
  for (int iteration = 0; iteration < iterations && isfinite(*loss); iteration++) {
    memcpy(direction, gradient, bytes);
    apply_inverse_hessian(&history, direction);
    const double slope = dot(gradient, direction, size);
    if (!(slope > 1e-14 * fabs(*loss))) break;
    double length = 1, trial_loss = INFINITY;
    for (int halvings = 0; !(trial_loss <= *loss - 1e-4 * length * slope); halvings++) {
      if (halvings == MOST_HALVINGS) return SDBM_OK;
      if (halvings) length *= history.stored ? 0.4 : 0.1;
      for (int i = 0; i < size; i++) trial[i] = x[i] - length * direction[i];
      trial_loss = problem->evaluate(problem->self, trial, trial_gradient);
    }
    for (int i = 0; i < size; i++) {
      direction[i] = trial[i] - x[i];
      gradient[i] = trial_gradient[i] - gradient[i];
    }
    remember(&history, direction, gradient);
    memcpy(x, trial, bytes);
    memcpy(gradient, trial_gradient, bytes);
    *loss = trial_loss;
  }
  return SDBM_OK;
}
