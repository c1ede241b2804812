// The free-form law: the density of species s is exp(-nu_s) on a grid, and
//   d nu/dt = constant + gradient_squared |grad nu|^2 + laplacian div grad nu.
// docs/continuum.md derives the scheme.
#pragma once

#include "models/density/grid.h"
#include "numerics/ode.h"

enum { PDE_CONSTANT, PDE_GRADIENT_SQUARED, PDE_LAPLACIAN, PDE_TERMS };
extern const char *const PDE_TERM_NAMES[PDE_TERMS];

// The flow's state is the species' local nu, then each coefficient's constant part, then each
// one's Q3 part. Arrays over the grid are [cell][species], with the last axis fastest.
typedef struct {
  Grid grid;
  bool varies[PDE_TERMS];
  Dynamics dynamics;
} Pde;

// Which terms `continuum.coefficients` makes functions of nu.
Status pde_read_kinds(const Config *config, bool *varies);
Status pde_read(Arena *arena, const Config *config, const Space *space, const Grid *grid, Pde *pde);
// The largest laplacian coefficient for which the scheme is stable.
double pde_stability_limit(const Pde *pde);
// Where the species have these nu, as [species][term].
void pde_coefficients(const Pde *pde, Cursor *cursor, const double *nu, double *coefficients);

// One substep. False when it is unstable.
bool pde_advance(const Pde *pde, const double *nu, double *next);
// Its adjoint: sets `by_nu` from `by_next`, and adds to the gradient by the flow's coefficients.
void pde_retreat(const Pde *pde, const double *nu, const double *by_next, double *by_nu,
                 double *gradient);
// `path` receives steps + 1 grids.
Status pde_solve(const Pde *pde, const double *start, int steps, const Progress *progress,
                 double *path);

// Fits the flow to the histograms of the training conditions, by Poisson likelihood.
typedef struct {
  Pde *pde;
  const DataLayout *layout;
  const double *counts, *starts;
  int until;
  double ridge;
  double *trace, *adjoints;  // Scratch, from pde_fit_prepare.
  const Progress *progress;
  const char *stage;
  double fraction;
  Status stopped;  // Once it is set, the loss is INFINITY.
} PdeFit;

#define FREE_FORM_LEAST_COUNT 0.01  // An empty cell gets a finite nu and next to no mass.

Status pde_fit_prepare(Arena *arena, PdeFit *fit);
// The deviance for each particle seen, at the flow's coefficients, and its gradient.
double pde_loss(PdeFit *fit, double *gradient);
// `curve` receives up to `most_points` pairs of an iteration and the loss.
Status pde_train(PdeFit *fit, int iterations, double *curve, int most_points, int *points);
