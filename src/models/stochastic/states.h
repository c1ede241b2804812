// The state of a run as users see it: [variable][patch], with the counts and then the pairs.
// A start in patches also has their tilts: where along each axis a species' particles lie, from -1
// to 1.
#pragma once

#include "rules/patches.h"
#include "system/lattice/system.h"

typedef struct {
  int species, pairs, tilts;
  const Pattern *pair;  // In the order of the observables.
} StateShape;

// `dims` is 0 for no tilts.
StateShape state_shape(const System *system, int dims);

static inline SpeciesPair pair_at(const StateShape *shape, int k) {
  return (SpeciesPair){shape->pair[k].species[0], shape->pair[k].species[1]};
}

static inline int observed_variables(const StateShape *shape) {
  return shape->species + shape->pairs;
}

static inline int state_variables(const StateShape *shape) {
  return observed_variables(shape) + shape->tilts;
}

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
void measure_patch(const StateShape *shape, const PatchGrid *grid, Point at, const uint8_t *lattice,
                   PatchValue *state, int64_t stride);
void measure_tilts(const StateShape *shape, const PatchGrid *grid, Point at, const uint8_t *lattice,
                   PatchValue *state, int64_t stride);
void measure_lattice(const StateShape *shape, const PatchGrid *grid, bool is_start,
                     const uint8_t *lattice, PatchValue *state);
// The share of a patch's sites in a region, counted from 1. Region 0 is everywhere.
float region_share(const System *system, int region, const PatchGrid *grid, int64_t patch);
