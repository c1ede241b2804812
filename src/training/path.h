// Fits parameters at a set of instants by the natural gradient, with no equation of motion.
#pragma once

#include "training/objective.h"
#include "training/parameters.h"
#include "training/settings.h"

typedef struct {
  const Objective *objective;
  const TrainSettings *settings;
  const ParameterSettings *parameters;
} Problem;

// Halves the step whenever progress stalls, which averages the noise away, and then stops.
typedef struct {
  double passes, level, passes_at_level, window_sum, best_window;
} Annealing;

// `length` instants for each of `lines` conditions. A longer line is kept smooth and holds its
// first point; a line of one instant is a static fit.
typedef struct {
  Problem problem;
  int lines, length;
  Instant *instants;
  double *values;   // [instant][parameter]
  double *metrics;  // A running average of the Fisher matrices.
  Annealing annealing;
  double mismatch;  // The root mean square moment difference of the latest pass.
} Path;

// Allocates a path whose instants the caller fills in.
Status path_create(Arena *arena, const Problem *problem, int lines, int length, Path *path);
// Sets the values to the configured starts, with biases guessed from the data.
void path_guess(Path *path);
// Samples at `values` and writes `fraction` of the Newton step, limited in length, to `moves`.
Status path_newton_step(Path *path, const double *values, double fraction, double *moves,
                        double *decrement);
Status path_pass(Path *path);
bool path_converged(const Path *path);
double path_progress(const Path *path);
// The curvature of the objective at one instant, with its penalties and damping.
void path_curvature(const Path *path, int64_t instant, double *matrix);

// Static Boltzmann learning at one step of every condition. `values` is [condition][parameter].
Status fit_static(const Problem *problem, int step, const Progress *progress, double *values);
