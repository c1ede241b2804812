// Runs that training learns from or is examined on, streamed from the simulator or from a file.
#pragma once

#include "base/progress.h"
#include "models/stochastic/closure/learned.h"
#include "system/lattice/simulation.h"

// What all parts of training share.
typedef struct {
  Backend *backend;
  int threads;
  uint64_t seed;
  const Progress *progress;
} TrainingContext;

typedef struct {
  System system;  // With these runs' lattice.
  int runs, steps;
  double *ranges;  // [run][MAX_RANGES]
  // Either the first lattices, and the number of the first run's random stream,
  uint8_t *starts;
  uint32_t first_run;
  // or trajectories of a file.
  const DataSource *file;
  const int *trajectories;
} RunSet;

// Sees the frames of each run in order, on the rank that holds it and on any thread. `tallies` is
// of the step that led to the frame, and NULL for the first frame and for a file.
typedef struct {
  void (*see)(void *self, int run, int frame, const uint8_t *lattice, const int32_t *tallies);
  void *self;
  const Tally *tally;  // Optional.
  const char *stage;
  int every;  // The frames that it sees. It is 1 for tallies and for a file.
} RunVisitor;

Status stream_set(const TrainingContext *context, const RunSet *set, RunReceiver receiver);
Status visit_runs(const TrainingContext *context, const RunSet *set, const RunVisitor *visitor);
// Makes room for the starts of simulated runs, and draws their ranges.
Status run_set_create(Arena *arena, const TrainingContext *context, const System *system,
                      uint32_t first_run, int runs, int steps, RunSet *set);

RunSet some_runs(const RunSet *set, int first, int count);
// Up to `most` of a file's runs, from all over it.
Status thin_file_runs(Arena *arena, const RunSet *file, int most, RunSet *some);

static inline uint8_t *start_of(const RunSet *set, int64_t run) {
  return set->starts + run * set->system.geometry.sites;
}
