// The closure's rows for one run on the host, from which both forecasts and training frames are
// made.
#pragma once

#include "models/stochastic/closure/learned.h"

// What all runs on a lattice share.
typedef struct {
  const LearnedClosure *learned;
  PatchGrid grid;
  PatchValue *fixed;  // [row][patch], for the rows before the age.
  float *shares;      // [setting][patch]
} Terrain;

// `system` gives the regions.
Status terrain_create(Arena *arena, const LearnedClosure *learned, const System *system,
                      const PatchGrid *grid, Terrain *terrain);
// A set with no padding, for rules that take one cell at a time.
Status single_run_set(Arena *arena, const Terrain *terrain, PatchSet *set);
void put_counts(const LearnedClosure *learned, const PatchValue *state, PatchSet *set);
// A start has no past, but its pairs say how the reactions would have gone.
void begin_run(const Terrain *terrain, const float *settings, const PatchValue *state,
               PatchSet *set);
// How much more often than by chance a reaction's reactants are neighbours in a patch of the state.
float contact_ratio(const LearnedClosure *learned, const PatchSet *set, int reaction,
                    const PatchValue *state, int64_t patch);
