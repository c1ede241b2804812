// The pair model of a uniform system: p ~ exp(-sum of nu1 - sum over pairs of nu2(r)), where nu2 is
// piecewise linear in r and 0 from `range` on. It is sampled by grand-canonical Monte Carlo.
#pragma once

#include "system/brownian/swarm.h"
#include "training/objective.h"

enum { MOST_KNOTS = 32, SHELLS_A_KNOT = 2, MOST_PAIR_KINDS = FEW_SPECIES * (FEW_SPECIES + 1) / 2 };

// Parameters and statistics are the species' nu1 and counts, then `knots` for each kind of pair.
// Observables are the counts, then the pairs of each kind in `shells` equal shells.
typedef struct {
  Domain domain;
  int species, kinds, knots, shells, sweeps;
  double range;
  int kind_of[FEW_SPECIES + 1][FEW_SPECIES + 1];
  int parameters, observables;
} PairGas;

Status pair_gas_create(const Domain *domain, int species, int knots, double range, int sweeps,
                       PairGas *model);

// nu2 at the knots, and at the range's end. Only tests make that last value non-zero.
typedef struct {
  double activity[FEW_SPECIES];
  double pair[MOST_PAIR_KINDS][MOST_KNOTS + 1];
} Potential;

Status potential_of(const PairGas *model, const double *parameters, Potential *potential);
// Opens the swarm, fills it with an ideal gas, and inserts and deletes particles for the model's
// sweeps.
void monte_carlo(const PairGas *model, const Potential *potential, Stream stream, Swarm *swarm);
// Adds to each output that is not NULL.
void measure_pairs(const PairGas *model, const Swarm *swarm, double *statistics,
                   double *observables);

typedef struct {
  const PairGas *model;
  uint64_t seed;
  int threads;
} PairSampler;

// Means of the statistics with their covariances, or else of the observables with standard errors.
Status pair_moments(const PairSampler *sampler, int points, const double *parameters,
                    const uint32_t *ids, int chains, uint32_t epoch, bool observables,
                    double *means, double *spreads);

typedef struct {
  Objective base;
  PairSampler sampler;
  int frames;
  double scale;         // To a system of at most 1,000 particles.
  double *statistics;   // Of the data: [condition][frame][statistic].
  const double *means;  // The same for the observables.
  uint64_t digest;
} PairObjective;

// The frames' statistics are summed in the objective between these two calls.
Status pair_objective_create(Arena *arena, const PairSampler *sampler, const DataLayout *layout,
                             PairObjective *objective);
void pair_objective_finish(PairObjective *objective, const double *means);
// As measure_pairs does.
Status measure_frame(const PairGas *model, Frame frame, double *statistics, double *observables);
// The pairs of a shell over those of an ideal gas with the same counts, ignoring the walls.
double pair_correlation(const PairGas *model, const double *observables, int a, int b, int shell);
