// Training, one resumable step at a time.
#pragma once

#include "run/output.h"
#include "training/flow_fit.h"
#include "training/solved.h"

typedef enum { STAGE_PATH, STAGE_FLOW, STAGE_REFINE, STAGE_DESCENT, STAGE_DONE } Stage;

// All doubles, so that a checkpoint holds it as one array.
typedef struct {
  double stage, stage_steps, steps;
  double curve_sums[CURVE_POINTS], curve_counts[CURVE_POINTS];
} TrainerState;

typedef struct {
  Arena *arena;
  Problem problem;
  Dynamics *dynamics;
  uint64_t seed;
  int threads;
  int until;                      // The last time step that is trained on.
  double *starts;                 // [condition][parameter]
  int *training, training_count;  // The conditions outside the test split.
  TrainerState state;
  Path path;  // For the natural gradient.
  KeptPreconditioner *preconditioner;
  // For descent: the gradient and Adam's two moments, by coefficient.
  double *gradient, *mean, *square;
  int capacity;
  Solved solved;
} Trainer;

// The caller sets the fields up to `until`; this allocates the rest.
Status trainer_prepare(Trainer *trainer);
// Fits the starting points. A trainer restored from a checkpoint skips this.
Status trainer_begin(Trainer *trainer, const Progress *progress);
Status trainer_step(Trainer *trainer);
bool trainer_done(const Trainer *trainer);
const char *trainer_stage_name(const Trainer *trainer);
double trainer_stage_progress(const Trainer *trainer);
// False when the ODE's solution ends up fitting far worse than the free path did.
bool trainer_follows_path(const Trainer *trainer);

typedef struct {
  const char *name;
  double *values;
  int64_t count;
} StateArray;

enum { STATE_ARRAYS = 7 };
// Everything but the field that a resumed run needs, sized for the flow as it is now.
Status trainer_state(Trainer *trainer, StateArray arrays[STATE_ARRAYS]);

// False for restored counters that no run could have reached.
bool trainer_state_is_sound(const Trainer *trainer);

// Trains to the end with checkpoints, and records the starts and the curve. `chains` may be NULL.
Status run_training(OutputFolder *output, Problem problem, Dynamics *dynamics, Store *chains,
                    TrainingRecord *record);

// One step of SGD or Adam. Gives the root mean square moment difference.
Status descent_step(Trainer *trainer, double *mismatch);
// The gradient of the action over time steps `first` + 1 to `last`, into trainer->gradient.
Status descent_gradient(Trainer *trainer, int first, int last, double *mismatch);
Status descent_reserve(Trainer *trainer);
