// Counts and pairs do not tell everything about a lattice, so the best law for one step drifts in
// phase over many. Gauss-Newton steps on the errors of whole forecasts take that out.

#include <string.h>

#include "models/stochastic/rollouts.h"

enum { ROUNDS = 4 };
static const double PATCH_STEPS = 4e7, MOST_SLOPES = 3e7;
static const double NUDGE = 0.02;  // In standard deviations of one step.
static const double STEP_SHARE = 0.7, LEAST_NOISE = 0.5, MOST_NOISE = 1.5;

// Forecasts say less about rare states than single steps do, so a small gain is not worth it.
static const double LEAST_GAIN = 0.03;

typedef struct {
  Rollouts rollouts;
  const Trust *trust;
  int size, bounded;
  float *slopes;  // Of the rows in the free coefficients, as [block][term][row].
  double *path, *weights, *means, *variances, *losses;
  NormalEquations products[FOLDS];
} Refining;

static int run_of_row(const Refining *refining, int64_t row) {
  return refining->rollouts.runs[row / refining->rollouts.each % refining->rollouts.cases];
}

static int fold_of_row(const Refining *refining, int64_t row) {
  return run_of_row(refining, row) >= refining->rollouts.fitting->run_counts[FITTED];
}

// A few copies give a rough variance, so it is pulled toward the mean of its horizon and variable.
static void set_weights(Refining *refining) {
  const Rollouts *rollouts = &refining->rollouts;
  const int64_t patches = rollouts->each / rollouts->variables, count = rollouts->cases * patches;

  for (int64_t group = 0; group < (int64_t)HORIZONS * rollouts->variables; group++) {
    const int64_t first = group / rollouts->variables * rollouts->cases * rollouts->each +
                          group % rollouts->variables * patches;
    double usual = 1;
    for (int64_t i = 0; i < count; i++)
      usual +=
          refining->variances[first + i / patches * rollouts->each + i % patches] / (double)count;
    for (int64_t i = 0; i < count; i++) {
      const int64_t row = first + i / patches * rollouts->each + i % patches;
      refining->weights[row] =
          isnan(rollouts->truth[row]) ? 0 : 1 / (refining->variances[row] + 0.1 * usual);
    }
  }
}

static Status find_slopes(Refining *refining, LearnedLaw *learned) {
  const Rollouts *rollouts = &refining->rollouts;
  const NormalEquations *trust = &refining->trust->products;
  for (int64_t t = 0; t < refining->size; t++) {
    float *coefficient = &learned->terms[refining->trust->terms[t]].coefficient;
    const float old = *coefficient;
    TRY(progress_update(rollouts->fitting->progress, "refining on long forecasts",
                        (double)t / refining->size));
    *coefficient +=
        (float)fmax(NUDGE / sqrt(trust->gram[t * trust->size + t]), 1e-4 * fabs((double)old));
    TRY(rollouts_trace(rollouts, learned, refining->means));
    for (int64_t row = 0; row < rollouts->rows; row++)
      refining->slopes[(row / ROW_BLOCK * refining->size + t) * ROW_BLOCK + row % ROW_BLOCK] =
          (float)(refining->means[row] - refining->path[row]) / (*coefficient - old);
    *coefficient = old;
  }
  return SDBM_OK;
}

// Adds the products of the slopes with each other, or else with the misses, over some folds' rows.
static Status add_rows(const Refining *refining, unsigned folds, bool misses,
                       NormalEquations *sum) {
  SCOPED_ARENA(arena);
  const int64_t width = (int64_t)refining->size * ROW_BLOCK;
  double *features = NULL;
  ALLOCATE(&arena, features, width);
  for (int64_t first = 0; first < refining->rollouts.rows; first += ROW_BLOCK) {
    double weights[ROW_BLOCK] = {0};
    bool any = false;
    for (int64_t row = first; row < MIN(first + ROW_BLOCK, refining->rollouts.rows); row++) {
      if (refining->weights[row] == 0 || !(folds >> fold_of_row(refining, row) & 1)) continue;
      weights[row - first] = refining->weights[row] *
                             (misses ? refining->rollouts.truth[row] - refining->means[row] : 1);
      any = true;
    }
    if (!any) continue;
    for (int64_t i = 0; i < width; i++) features[i] = refining->slopes[first * refining->size + i];
    if (misses)
      normal_add_targets(sum, features, weights, 0, refining->size);
    else
      normal_add_products(sum, features, weights, 0, refining->size, 0, refining->size);
  }
  return SDBM_OK;
}

// Sets each run's loss. `excess` is the squared misses over what the forecasts' own spread
// explains, with most say for the counts at the longer horizons.
static Status measure(Refining *refining, const LearnedLaw *learned, double *excess) {
  const Rollouts *rollouts = &refining->rollouts;
  const int64_t counts = rollouts->each / rollouts->variables * learned->law.species;
  double misses = 1e-9, expected = 1e-9;
  TRY(rollouts_sample(rollouts, learned, 0, refining->means, refining->variances));
  memset(refining->losses, 0, (size_t)fitting_runs(rollouts->fitting) * sizeof(double));
  for (int64_t row = 0; row < rollouts->rows; row++) {
    if (refining->weights[row] == 0) continue;
    const double loss =
        refining->weights[row] * pow(rollouts->truth[row] - refining->means[row], 2);
    refining->losses[run_of_row(refining, row)] += loss;
    const double say = row >= rollouts->rows / 2 && row % rollouts->each < counts ? 1 : 0.2;
    misses += say * loss;
    expected +=
        say * refining->weights[row] * refining->variances[row] * (1 + 1.0 / ROLLOUT_COPIES);
  }
  *excess = misses / expected;
  return SDBM_OK;
}

static void scale_noise(const LearnedLaw *original, double noise, LearnedLaw *learned) {
  const Law *law = &learned->law;
  for (int c = 0; c < channel_count(law); c++)
    for (int t = law->channels[c].middle; t < law->channels[c].end; t++)
      learned->terms[t].coefficient = (float)(noise * original->terms[t].coefficient);
}

// `hold` weighs the fit of single steps against the forecasts'.
static Status descend(Refining *refining, const LearnedLaw *original, int folds, double hold,
                      LearnedLaw *learned) {
  SCOPED_ARENA(arena);
  const Rollouts *rollouts = &refining->rollouts;
  const int size = refining->size, *terms = refining->trust->terms;
  const NormalEquations *trust = &refining->trust->products;
  NormalEquations equations;
  double *prices = NULL, *solution = NULL, noise = 1, excess = 1;
  ALLOCATE(&arena, prices, size);
  ALLOCATE(&arena, solution, size);
  TRY(normal_create(&arena, size, &equations));
  hold *= (double)rollouts->each / rollouts->variables * rollouts->cases * rollouts->horizon;
  for (int fold = 0; fold < folds; fold++) normal_add(&equations, 1, &refining->products[fold]);
  for (int t = 0; t < size; t++)
    for (int u = 0; u <= t; u++) equations.gram[t * size + u] += hold * normal_at(trust, t, u);
  memcpy(learned->terms, original->terms, (size_t)original->law.terms * sizeof(LawTerm));
  for (int round = 0; round < ROUNDS; round++) {
    TRY(measure(refining, learned, &excess));
    for (int t = 0; t < size; t++) {
      equations.right[t] = 0;
      for (int u = 0; u < size; u++) {
        const double now = learned->terms[terms[u]].coefficient;
        equations.right[t] +=
            normal_at(&equations, t, u) * now -
            hold * normal_at(trust, t, u) * (now - original->terms[terms[u]].coefficient);
      }
    }
    TRY(add_rows(refining, (1U << folds) - 1, true, &equations));
    TRY(sparse_solve(&equations, prices, refining->bounded, solution));
    for (int t = 0; t < size; t++)
      learned->terms[terms[t]].coefficient +=
          (float)(STEP_SHARE * (solution[t] - learned->terms[terms[t]].coefficient));
    noise = fmin(fmax(noise * excess, LEAST_NOISE), MOST_NOISE);
    scale_noise(original, noise, learned);
  }
  return measure(refining, learned, &excess);
}

static Status prepare(Arena *arena, Refining *refining, LearnedLaw *learned) {
  const Rollouts *rollouts = &refining->rollouts;
  ALLOCATE(arena, refining->slopes, (rollouts->rows + ROW_BLOCK) * refining->size);
  ALLOCATE(arena, refining->path, rollouts->rows);
  ALLOCATE(arena, refining->weights, rollouts->rows);
  ALLOCATE(arena, refining->means, rollouts->rows);
  ALLOCATE(arena, refining->variances, rollouts->rows);
  ALLOCATE(arena, refining->losses, fitting_runs(rollouts->fitting));
  TRY(rollouts_trace(rollouts, learned, refining->path));
  // Weights that shared their random numbers with the misses would bias the fit.
  TRY(rollouts_sample(rollouts, learned, 1, refining->means, refining->variances));
  set_weights(refining);
  TRY(find_slopes(refining, learned));
  for (int fold = 0; fold < FOLDS; fold++) {
    TRY(normal_create(arena, refining->size, &refining->products[fold]));
    TRY(add_rows(refining, 1U << fold, false, &refining->products[fold]));
  }
  return SDBM_OK;
}

static double sum_of(const double *values, int count) {
  double sum = 0;
  for (int i = 0; i < count; i++) sum += values[i];
  return sum;
}

// The loosest hold is taken that lowers the loss, and that the held-out runs do not speak against.
Status refine_law(const Fitting *fitting, const Trust *trust, LearnedLaw *learned) {
  static const double holds[] = {0.1, 1};
  SCOPED_ARENA(arena);
  Refining refining = {.trust = trust, .size = trust->count, .bounded = trust->bounded};
  const int runs = fitting_runs(fitting), fitted = fitting->run_counts[FITTED];
  LearnedLaw *trial = NULL;
  double *unrefined = NULL, excess = 1;

  // Each range adds terms, and directions in which the cases must cover the states.
  const double effort = fmin(1 + fitting->context.ranges, 3);
  TRY(rollouts_choose(&arena, fitting, effort * PATCH_STEPS / (refining.size + 100),
                      effort * MOST_SLOPES / (refining.size + 20), &refining.rollouts));
  if (!refining.size || refining.rollouts.cases < 4 || runs == fitted) return SDBM_OK;
  ALLOCATE(&arena, trial, 1);
  ALLOCATE(&arena, unrefined, runs);
  *trial = *learned;
  ALLOCATE(&arena, trial->terms, learned->law.terms);
  TRY(prepare(&arena, &refining, learned));
  TRY(measure(&refining, learned, &excess));
  memcpy(unrefined, refining.losses, (size_t)runs * sizeof *unrefined);
  for (int i = 0; i < COUNT_OF(holds); i++) {
    TRY(descend(&refining, learned, 1, holds[i], trial));
    if (clearly_lower(unrefined + fitted, refining.losses + fitted, runs - fitted)) continue;
    TRY(descend(&refining, learned, FOLDS, holds[i], trial));
    if (!(sum_of(refining.losses, runs) < (1 - LEAST_GAIN) * sum_of(unrefined, runs))) continue;
    memcpy(learned->terms, trial->terms, (size_t)learned->law.terms * sizeof(LawTerm));
    break;
  }
  return SDBM_OK;
}
