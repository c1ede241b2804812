// Turns runs into the frames that the closure is trained on.
#pragma once

#include "models/stochastic/dataset/runs.h"

// Frames in the backend's memory.
typedef struct {
  Stratum strata[MOST_STRATA];
  Store *frames[MOST_STRATA];
  double weights[MOST_STRATA];  // How much of each batch comes from a stratum.
  int count;
  bool imputed;  // The tallies are guesses, for the runs of a file.
} Dataset;

// Adds a stratum of about `most_bytes` at most, unless the runs are shorter than a leap.
Status dataset_add_runs(Arena *arena, const TrainingContext *context, const LearnedClosure *learned,
                        const RunSet *set, double most_bytes, double weight, Dataset *dataset);
// Moves the last sixteenth of each stratum into a dataset of its own, which may be empty.
Dataset dataset_hold_out(Dataset *dataset);
// The patches in all frames.
double dataset_cells(const Dataset *dataset);
