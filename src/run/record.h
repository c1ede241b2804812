// What every kind of model records of its training.
#pragma once

#include <stdint.h>

enum { CURVE_POINTS = 1000 };

typedef struct {
  uint64_t seed;
  double dt;
  int sweeps, substeps, until;
  int conditions, parameters, observables;
  int *tests;       // 1 for each condition of the test split.
  double *starts;   // [condition][parameter]
  double *initial;  // [condition][mean, standard error][observable]: the data at step 0.
  int curve_points;
  double *curve;  // [point][step, mismatch]
} TrainingRecord;
