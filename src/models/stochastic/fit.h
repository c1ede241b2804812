// Fitting a law to runs. docs/forecast.md gives the method.
#pragma once

#include "base/progress.h"
#include "models/stochastic/ensemble.h"
#include "models/stochastic/transitions.h"

// What is chosen on held-out runs. A prior is the weight of the invented states, beside the
// data's 1.
typedef struct {
  int event_level, pair_level;
  double event_prior, pair_prior;
  double transport[MAX_SPECIES];  // Multiplies each species' crossings.
} Recipe;

// Runs to fit, and others on which recipes are compared.
enum { FITTED, HELD_OUT, FOLDS };

typedef struct {
  Arena *arena;
  TermContext context;
  const RunStates *states;
  const int *runs[FOLDS];
  int run_counts[FOLDS];
  Forecaster forecaster;
  int threads;
  const Progress *progress;
} Fitting;

static inline int fitting_runs(const Fitting *fitting) {
  return fitting->run_counts[FITTED] + fitting->run_counts[HELD_OUT];
}

// Counted through both folds.
static inline int fitting_run(const Fitting *fitting, int place) {
  const int fitted = fitting->run_counts[FITTED];
  return place < fitted ? fitting->runs[FITTED][place] : fitting->runs[HELD_OUT][place - fitted];
}

// Normal equations over the terms of a channel or of several, from which any recipe is solved.
typedef struct {
  TermList list;
  NormalEquations data[FOLDS], prior;
  int64_t rows[FOLDS], invented;
} Evidence;

// Uses the first `folds` folds.
Status evidence_solve(const Evidence *evidence, int folds, int level, double prior,
                      bool nonnegative, double *coefficients);
// The transitions of each fold, as many as `work` allows when each costs `cost`.
Status choose_folds(const Fitting *fitting, double work, double cost, Transitions *rows);

// The counts: the events' firings and the crossings, which only their sums show.
typedef struct {
  Evidence evidence;
  int channels, ends[MAX_EVENTS + MAX_SPECIES];  // Of each channel's terms.
  int top_level;
  Transitions rows[FOLDS];
} CountFit;

Status count_fit_gather(const Fitting *fitting, const Recipe *recipe, CountFit *fit);
// Appends the channels of the events and crossings to the law.
Status count_fit_solve(const Fitting *fitting, const CountFit *fit, const Recipe *recipe, int folds,
                       LearnedLaw *learned);

typedef struct {
  Evidence evidence[MAX_PAIRS];
  TermList spreads[MAX_PAIRS];  // With their coefficients.
} PairFit;

Status pair_fit_gather(const Fitting *fitting, const Recipe *recipe, PairFit *fit);
Status pair_fit_solve(const Fitting *fitting, const PairFit *fit, const Recipe *recipe, int folds,
                      LearnedLaw *learned);

// Appends to a channel's mean, or with `spread` to its spread, the terms that are not zero.
// Without `coefficients` they keep their own.
Status law_append(Arena *arena, LearnedLaw *learned, int channel, bool spread, const LawTerm *terms,
                  const double *coefficients, int count);

// How long runs of a law fare against held-out runs: one loss for each run, the lower the better.
Status score_law(const Fitting *fitting, const LearnedLaw *learned, double *losses);
// Whether the first losses, one for each run, are below the second by more than chance.
bool clearly_lower(const double *losses, const double *others, int runs);

// The terms of the law's means, and the products of their effects on one step of one patch, in
// standard deviations. The first `bounded` are those of events and crossings.
typedef struct {
  int count, bounded, *terms;
  NormalEquations products;
} Trust;

Status refine_law(const Fitting *fitting, const Trust *trust, LearnedLaw *learned);
Status calibrate_fronts(const Fitting *fitting, LearnedLaw *learned);
// Elementary reactions that explain the means and the scatter of the changes.
Status infer_events(const Fitting *fitting, LearnedLaw *learned);

// `learned` has begun, and has its events unless they are to be inferred. `curve` receives pairs of
// a trial's number and the best loss so far.
Status learn_law(Fitting *fitting, bool infer, LearnedLaw *learned, Recipe *recipe, double *curve,
                 int *points);
