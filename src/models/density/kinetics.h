// The mass-action law of a density model, and its solver:
//   d[s]/dt = D_s laplacian[s] + sum over reactions of change_s k [first reactant] [second]
#pragma once

#include "models/density/heat.h"

// Its constants are each species' D and then each reaction's k. A state is [species][cell].
typedef struct {
  const Grid *grid;
  Reaction *reactions;
  int reaction_count;
  double *const *shares;  // For each region, its share of each cell.
  double dt;
  int substeps;  // Diffusion and reactions take turns this often in a step.
  bool fitting;  // The kernels are then spectral, and a stiff law is given up on sooner.
} Kinetics;

static inline int constant_count(const Kinetics *law) {
  return law->grid->species + law->reaction_count;
}

typedef struct {
  int first, second, changes;  // Species from 0, or -1.
  int species[4];
  double rate, change[4];
  const double *share;
} RateTerm;

// The law at given constants.
typedef struct {
  const Kinetics *law;
  HeatKernel kernels[FEW_SPECIES][3];
  double diffusion[FEW_SPECIES];  // Of the kernels.
  int substeps;
  RateTerm *terms;
  int term_count;
} Stepper;

Status stepper_create(Arena *arena, const Kinetics *law, Stepper *stepper);
void stepper_set(Stepper *stepper, const double *constants);
// `scratch` is as for heat_apply. False when the state runs away.
bool stepper_step(const Stepper *stepper, double *state, double *scratch);
// The greatest rate at which the reactions change a particle anywhere.
double fastest_turnover(const Stepper *stepper, const double *state);
