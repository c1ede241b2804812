// The runs that training simulates for itself.
#pragma once

#include "models/stochastic/training/inventing.h"
#include "models/stochastic/training/shelving.h"
#include "models/stochastic/training/training.h"

typedef enum { STARTS_OWN, STARTS_LATE, STARTS_BRIEF, STARTS_SEEDS, STARTS_INVENTED } StartKind;

typedef struct {
  const Training *training;
  // The user's lattice, widened to three patches; and one that gives invented fronts a long way to
  // go.
  System home, field, plot;  // The last is the smallest, for brief runs.
  int side, period;
  Survey survey;
  double work;  // That a round of gathering may take.
  uint32_t next_run;
  // Invented starts take their recipes from these, by weight, once there are any.
  int recipe_count;
  uint32_t first_recipe;
  double *recipe_weights;
} Gatherer;

Gatherer gatherer_for(const Training *training);
// This must come before any start is invented.
Status gatherer_survey(Arena *arena, Gatherer *gatherer);
// The config's training conditions, spread evenly over the runs.
Status place_own_starts(const Gatherer *gatherer, int repeats, RunSet *set);
// A round's runs, of all kinds. The gatherer's recipes go into `lasting`.
Status gather_archive(Arena *arena, Arena *lasting, Gatherer *gatherer, const LearnedLaw *learned,
                      Archive *archive);
// Runs that take about `work`, of up to `steps` steps. Each `repeats` in a row have the same kind
// of start and the same ranges.
Status gather_starts(Arena *arena, Gatherer *gatherer, StartKind kind, double work, int steps,
                     int repeats, RunSet *set);
