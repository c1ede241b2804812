// The awake and asleep phases of a lattice model.
#pragma once

#include "system/lattice/data_moments.h"
#include "training/objective.h"
#include "training/settings.h"

// Moments are scaled to a lattice of this many sites, so that settings suit every size.
enum { REFERENCE_SITES = 1000 };

typedef struct {
  Objective base;
  Sampler sampler;
  const DataMoments *data;
  const TrainSettings *settings;
  ConservationLaws laws;
  uint32_t *classes;
  int observable_of_term[MAX_PATTERNS];
  Store *persistent_chains;
} LatticeObjective;

// What the objective needs a summary to hold.
DataNeeds training_needs(const Boltzmann *model, const TrainSettings *settings);
DataNeeds static_fit_needs(const Boltzmann *model, const TrainSettings *settings);
Status lattice_objective_create(Arena *arena, const Sampler *sampler, const DataMoments *data,
                                const TrainSettings *settings, ConservationLaws laws,
                                LatticeObjective *objective);
