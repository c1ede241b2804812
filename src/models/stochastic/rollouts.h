// Forecasts from states of the training runs, beside what those runs went on to do.
#pragma once

#include "models/stochastic/fit.h"

enum { HORIZONS = 4, ROLLOUT_COPIES = 8 };

// A case is a state of a run. A row is a count or pair of one of its patches at one horizon, and
// rows are held as [horizon][case][variable][patch].
typedef struct {
  const Fitting *fitting;
  int cases, horizon, variables;
  int64_t rows, each;  // In all, and for a case at one horizon.
  int *runs;           // Of each case, counted through the folds.
  PatchValue *starts;
  double *truth;  // NAN beyond the end of a run.
} Rollouts;

// As many cases as `steps` patch steps and `most_rows` allow, which may be none.
Status rollouts_choose(Arena *arena, const Fitting *fitting, double steps, double most_rows,
                       Rollouts *rollouts);
// Each row's mean and variance over ROLLOUT_COPIES runs.
Status rollouts_sample(const Rollouts *rollouts, const LearnedLaw *learned, uint32_t series,
                       double *means, double *variances);
Status rollouts_run_once(const Rollouts *rollouts, const LearnedLaw *learned, double *values);
// Each row of a run with next to no noise, which varies smoothly with the coefficients.
Status rollouts_trace(const Rollouts *rollouts, const LearnedLaw *learned, double *path);
