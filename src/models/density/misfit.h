// How far a mass-action law is from the smoothed data, and how that changes with its constants.
#pragma once

#include "models/density/kinetics.h"
#include "models/density/smoothed.h"
#include "numerics/least_squares.h"

// Some groups of one condition. Both arrays are [frame][species][cell].
typedef struct {
  const Group **groups;
  int group_count, runs;
  double *mean, *weights;  // The density, and the inverse of its variance.
} Batch;

// The law follows each batch's mean from its first frame, and starts again from it after every
// `horizon` steps. The weights are Poisson's, from the law's own solution.
typedef struct {
  Kinetics law;
  Batch *batches;
  int batch_count, frames, horizon;
  bool far_off;  // The weights then lean on the data too.
  int threads;
  const Progress *progress;
  const char *stage;
  double fraction;
} Misfit;

typedef enum { ALL_GROUPS, KEPT_GROUPS, HELD_GROUPS } Share;
Status misfit_batches(Arena *arena, const Smoothed *data, Share share, Misfit *misfit);
// The size that a constant has if it matters over the data's time.
double constant_scale(const Misfit *misfit, int constant);
// The weighted sum of squares at the latest weights; INFINITY when the law runs away.
Status misfit_loss(const Misfit *misfit, const double *constants, double *loss);

// The residuals split into parts that are independent: by group and, if groups are few, by the
// span of time in which they arose. As `folds`, the parts are pooled into a given number.
typedef struct {
  bool folds;
  int count;
  NormalEquations *items;
} Parts;

typedef struct {
  NormalEquations equations;  // Of Gauss and Newton's step.
  double loss, turnover;
} Slope;

// Renews the weights. `parts` is optional; it receives each part's share of the equations.
Status misfit_slope(Arena *arena, const Misfit *misfit, const double *constants, Slope *slope,
                    Parts *parts);
