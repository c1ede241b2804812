// A first look at the user's own runs: how fast things happen, and what the lattice is made of.
#pragma once

#include "models/stochastic/dataset/runs.h"

enum { SURVEYED_INSTANTS = 6, SAMPLED_PATCHES = 4 };

typedef struct {
  double turnover[MAX_SPECIES];    // How often a particle is made or lost in a simulator step.
  float (*mixtures)[MAX_SPECIES];  // The shares of the species in patches that hold something.
  int mixture_count, first_count;  // The latter are from the starts, and come first.
  float peaks[MAX_SPECIES];        // The largest of those.
  uint8_t *lattices;               // [run][instant][site]
  int lattice_count;
} Survey;

// `side` is that of the patches whose mixtures are listed, or 0.
Status survey_runs(Arena *arena, const TrainingContext *context, const RunSet *set, int side,
                   Survey *survey);
