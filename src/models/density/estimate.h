// The constants of a mass-action law, how well the data determine them, and which terms it needs.
#pragma once

#include "models/density/misfit.h"

typedef enum { DETERMINED, ROUGH, NOT_DETERMINED } Certainty;

// All are doubles, as a model's file holds them. An error of -1 is not known.
typedef struct {
  double value, error, margin;  // The margin is half of the 95% interval.
  double certainty;
} Estimate;

// Improves the constants, none of which goes below zero, at the misfit's horizon. It sets the
// law's substeps too. `loss` is INFINITY if the law runs away at the constants given.
Status fit_constants(Misfit *misfit, int least_substeps, double *constants, double *loss);
// From no knowledge: a step at a time, and then over ever longer times, so that an oscillation is
// not lost. `curve` receives a pair of a stage and the loss for each of up to 8 stages.
Status fit_from_scratch(Misfit *misfit, int least_substeps, double *constants, double *curve,
                        int *points);
Status estimate_errors(Misfit *misfit, const double *constants, Estimate *estimates);
// Sets the law's reactions to those of up to second order that earn their place on held-out data.
Status choose_reactions(Arena *arena, Misfit *misfit);
