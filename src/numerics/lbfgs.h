// Preconditioned limited-memory BFGS.
#pragma once

#include "base/status.h"

typedef struct {
  int size;
  // The loss at `x`, or INFINITY where it is undefined. Overwrites the gradient.
  double (*evaluate)(void *self, const double *x, double *gradient);
  // Optional. Multiplies a vector, in place, by a guess at the inverse Hessian.
  void (*precondition)(void *self, double *vector);
  void *self;
} Minimization;

// Stops early when no step lowers the loss. `loss` is INFINITY if it was so at the start.
Status lbfgs_minimize(const Minimization *problem, int iterations, double *x, double *loss);
