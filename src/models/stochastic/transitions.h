// The rows of the regressions: one patch of one run, before and after one step.
#pragma once

#include "models/stochastic/terms.h"
#include "numerics/least_squares.h"
#include "rules/patch_factors.h"

typedef struct {
  const RunStates *states;
  int64_t *numbers;  // Each is (run * frames + frame) * patches + patch.
  int64_t count;
  float *surprises;  // [row][pair], as far as the pairs have been fitted.
} Transitions;

typedef struct {
  Factors x;
  Places places;
  int32_t counts[MAX_SPECIES][1];
  double change[MAX_SPECIES], pairs[MAX_PAIRS], next_pairs[MAX_PAIRS];
  int faces;
  float opening[MAX_FACES], across[MAX_FACES][SYMBOLS];
  float leads[2][MAX_FACES]
             [SYMBOLS];  // Of the patch toward each face, and of the one beyond toward it.
  float *surprises;
} Transition;

// Up to about `most` transitions, drawn evenly from the listed runs.
Status transitions_choose(Arena *arena, const Law *law, const RunStates *states, const int *runs,
                          int run_count, int64_t most, Transitions *rows);
// States far and wide around the data, each of which loses half its excess pairs in a step. Where
// the data say nothing, a fit falls back on these, and so stays stable.
Status transitions_invent(Arena *arena, const Law *law, const Transitions *data, uint64_t seed,
                          Transitions *rows);
void transition_open(const Law *law, const Transitions *rows, int64_t index, Transition *row);

static inline double term_value(const LawTerm *term, const Transition *row) {
  const uint16_t *f = term->factors;
  return (double)term->coefficient * row->x[f[0]][0] * row->x[f[1]][0] * row->x[f[2]][0] *
         row->x[f[3]][0];
}

// Fills in a block of rows from `first` on, and adds them to the equations. `scratch` is the part's
// own.
typedef void (*AddBlock)(const void *self, const Transitions *rows, int64_t first, int count,
                         double *scratch, NormalEquations *equations);
// Runs `add` over all rows. They are always cut into the same parts, so threads change nothing.
Status transitions_sum(Arena *arena, const Transitions *rows, int size, int64_t scratch_size,
                       int threads, AddBlock add, const void *self, NormalEquations *sum);

// A regression of one number on terms: each row gives a target, a weight and a factor for the
// terms.
typedef struct {
  double target, weight, size;
} Aim;

typedef struct {
  const Law *law;
  const LawTerm *terms;
  int count;
  Aim (*aim)(const void *self, const Transition *row);
  const void *self;
} Regression;

Status regression_sum(Arena *arena, const Regression *regression, const Transitions *rows,
                      int threads, NormalEquations *sum);
