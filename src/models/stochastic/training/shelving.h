// Turns runs into the frames that the law is trained on.
#pragma once

#include "models/stochastic/training/runs.h"

// Frames in the backend's memory.
typedef struct {
  Shelf shelves[MOST_SHELVES];
  Store *frames[MOST_SHELVES];
  double weights[MOST_SHELVES];  // How much of each batch comes from a shelf.
  int count;
  bool imputed;  // The tallies are guesses, for the runs of a file.
} Archive;

// Adds up to two shelves, of about `most_bytes` at most. `liveliness`, if given, has added to it
// the share of each run in which counts change beyond their noise.
Status shelve_runs(Arena *arena, const Workshop *workshop, const LearnedLaw *learned,
                   const RunSet *set, double most_bytes, double weight, double *liveliness,
                   Archive *archive);
// The patches in all frames.
double archive_cells(const Archive *archive);
