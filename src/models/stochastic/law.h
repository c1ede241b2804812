// A learned law, the events that it fires, and the states of runs that it is learned from.
#pragma once

#include "data/h5.h"
#include "rules/patches.h"
#include "system/reactions.h"

// A reaction, as far as the counts can show it.
typedef struct {
  uint8_t reactants[MAX_REACTANTS];  // 0 for none; the first is filled first.
  int8_t change[MAX_SPECIES];
  int scale;         // The factor that holds its rate's dependence on constants and place.
  double firings;    // For each site and step, over the training data.
  double by_chance;  // How often its reactants would be together there, were sites independent.
} LawEvent;

typedef struct {
  Law law;
  LawTerm *terms;
  LawEvent events[MAX_EVENTS];
} LearnedLaw;

static inline int channel_count(const Law *law) {
  return law->events + law->species + law->pairs;
}

// Sets the species and their pairs, in the order of the observables.
void law_begin(int species, int inputs, Law *law);
// Makes these the law's events. Those that use nothing up fire first.
void law_set_events(const LawEvent *events, int count, LearnedLaw *learned);
Status law_store(const H5File *file, const LearnedLaw *learned);
// The law must have begun, and the stored one must agree with it.
Status law_load(Arena *arena, const H5File *file, LearnedLaw *learned);

typedef struct {
  PatchGrid grid;
  int runs, frames, variables;
  PatchValue *values;  // [run][frame][variable][patch]
} RunStates;

static inline int64_t state_values(const RunStates *states) {
  return states->variables * states->grid.patches.sites;
}

static inline PatchValue *state_at(const RunStates *states, int64_t run, int frame) {
  return states->values + (run * states->frames + frame) * state_values(states);
}

// Sets the counts and pairs of one patch, whose variables lie `stride` apart, from its sites.
void measure_patch(const Law *law, const PatchGrid *grid, Point at, const uint8_t *lattice,
                   PatchValue *state, int64_t stride);
// Sets the memories of a state from the one a step before. A start, with none before it, is taken
// to have been as it is for long, less what chance explains.
void remember_pairs(const Law *law, const PatchGrid *grid, const PatchValue *before,
                    PatchValue *state);
