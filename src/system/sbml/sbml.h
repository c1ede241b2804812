// Well-mixed models in SBML, turned into configs.
#pragma once

#include "base/progress.h"
#include "system/reactions.h"

enum { FEWEST_PARTICLES = 10 };

// `rate` gives the firings in unit time for each ordered choice of its reactants among the
// particles: k n (n - 1) for two of one species.
typedef struct {
  const char *name;
  uint8_t reactants[MAX_PRODUCTS], products[MAX_PRODUCTS];
  double rate;
  double from, until;  // The times between which it has that rate.
} MixedReaction;

typedef struct {
  const char *name;
  SpeciesList species;
  double counts[MAX_SPECIES];
  MixedReaction *reactions;
  int reaction_count;
  double volume;   // Of the first compartment, in the model's unit; 0 if it has none.
  bool countable;  // Its amounts are particles, so that any number is meant as it is.
} MixedModel;

bool is_sbml_file(const char *path);
Status sbml_read(Arena *arena, const char *path, const Progress *progress, MixedModel *model);
// Changes the volume, and keeps the concentrations. With 0, it does so only if the particles are
// too many to simulate, or too few to mean anything.
Status mixed_model_scale(MixedModel *model, double volume, double duration, const char *path,
                         const Progress *progress);
// A lattice that is dilute and mixed enough to follow the model for this long.
Status mixed_model_config(const MixedModel *model, double dt, int steps, Text *config);
