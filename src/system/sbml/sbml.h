// Well-mixed models in SBML, turned into configs.
#pragma once

#include "base/progress.h"
#include "system/reactions.h"

// `rate` gives the firings in unit time for each ordered choice of its reactants among the
// particles: k n (n - 1) for two of one species.
typedef struct {
  const char *name;
  uint8_t reactants[MAX_PRODUCTS], products[MAX_PRODUCTS];
  double rate;
} MixedReaction;

typedef struct {
  const char *name;
  SpeciesList species;
  double counts[MAX_SPECIES];
  MixedReaction reactions[MAX_REACTIONS];
  int reaction_count;
} MixedModel;

bool is_sbml_file(const char *path);
Status sbml_read(Arena *arena, const char *path, const Progress *progress, MixedModel *model);
// A lattice that is dilute and mixed enough to follow the model for this long.
Status mixed_model_config(const MixedModel *model, double dt, int steps, Text *config);
