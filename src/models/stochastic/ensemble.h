// Runs that a backend steps together. The ranks share out the runs, or the planes of a large one.
#pragma once

#include "backend.h"
#include "models/stochastic/law.h"

typedef struct {
  Backend *backend;
  const LearnedLaw *learned;
  PatchGrid grid;
  uint64_t seed;
  uint32_t series;  // Keeps the random numbers of different forecasts apart.
} Forecaster;

typedef struct {
  PatchJob job;
  int runs, first_own;
  int step;  // That the state has reached.
} Ensemble;

// How many runs to step at once.
int ensemble_batch(const Forecaster *forecaster, int runs);
// Refuses runs that do not fit in memory, or that are too many to number.
Status ensemble_check(const Forecaster *forecaster, int runs);
// `states` is [run][variable][patch], here and below, and is whole on every rank.
Status ensemble_open(Arena *arena, const Forecaster *forecaster, int first_run, int runs,
                     const PatchValue *states, Ensemble *ensemble);
// `totals`, if given, is [step][run][total]. With no steps, it receives the present ones.
Status ensemble_advance(Ensemble *ensemble, int steps, int64_t *totals);
// Reads the first `variables` of each state, and leaves the others as they are.
Status ensemble_read(const Ensemble *ensemble, int variables, PatchValue *states);
