// Learns a law: gathers runs, chooses its grain, and fits it. docs/forecast.md gives the method.
#pragma once

#include "models/stochastic/training/runs.h"
#include "run/output.h"

enum { CHOSEN_SIDE = -1 };

// The fits that a checkpoint holds. Training always makes the same ones in the same order.
typedef struct Journal Journal;
Status journal_open(Arena *arena, OutputFolder *output, double seconds_between, Journal **journal);

typedef struct {
  Workshop workshop;
  const System *system;
  int steps, conditions;
  int side, stride;  // CHOSEN_SIDE and 0 leave them to training.
  double effort, most_bytes;
  double own_work;     // Of simulating the config's own runs.
  const RunSet *file;  // The runs to learn from, or NULL to simulate.
  Journal *journal;
} Training;

// What dynamics.patch says: a side, CHOSEN_SIDE, or 0 for one patch.
static inline int asked_side(const Config *config) {
  const int side = config_int(config, KEY_DYNAMICS_PATCH);
  return side || !config_find(config, KEY_DYNAMICS_PATCH) ? side : CHOSEN_SIDE;
}

// The steps of a stimulus that training replays: as many as the verdict's, as far as they are
// valid.
static inline int stimulus_period(const System *system, int trained_steps) {
  int valid = 0;
  check_horizon(system, MIN(3 * trained_steps, MOST_STEPS), &valid);
  return MAX(valid, 1);
}

// The coarsest side that training would try.
int first_side(const Geometry *lattice, int side);
Status announce_duration(const Training *training);
Status train_law(Arena *arena, const Training *training, LearnedLaw *learned);

// Where a law's firings in one step differ most from those of fresh runs, beyond their noise.
typedef struct {
  int reaction;
  double density, ratio, excess;
} FiringAudit;

Status audit_firings(const Training *training, const LearnedLaw *learned, FiringAudit *audit);
