#include "models/stochastic/rollouts.h"

#include <string.h>

enum { LONGEST_HORIZON = 80, MOST_STARTS = 8 };
static const double HORIZON_SHARES[HORIZONS] = {0.15, 0.4, 0.7, 1};
static const double QUIET_SITES = 4e6;  // A float still counts them exactly.
static const double GOLDEN_SECTION = 0.6180339887498949;

static int step_of(const Rollouts *rollouts, int level) {
  return (int)ceil(rollouts->horizon * HORIZON_SHARES[level]);
}

static int64_t whole_values(const Rollouts *rollouts) {
  return rollouts->fitting->context.learned->law.species *
         rollouts->fitting->states->grid.patches.sites;
}

static double value_at(const PatchValue *state, int64_t wholes, int64_t at) {
  return at < wholes ? (double)state[at].whole : (double)state[at].real;
}

Status rollouts_choose(Arena *arena, const Fitting *fitting, double steps, double most_rows,
                       Rollouts *rollouts) {
  const RunStates *states = fitting->states;
  const Law *law = &fitting->context.learned->law;
  const int64_t patches = states->grid.patches.sites, size = state_values(states),
                each = (law->species + law->pairs) * patches;
  const int runs = fitting_runs(fitting),
            horizon = MAX(1, MIN((states->frames - 1) * 3 / 5, LONGEST_HORIZON));
  const double plenty = (double)runs * MOST_STARTS * (states->frames - 1) / (2 * horizon);
  const int cases = (int)fmin(
      plenty, fmin(steps / (double)(horizon * patches), most_rows / (double)(HORIZONS * each)));
  *rollouts = (Rollouts){.fitting = fitting,
                         .cases = cases,
                         .horizon = horizon,
                         .variables = law->species + law->pairs,
                         .rows = HORIZONS * each * cases,
                         .each = each};
  ALLOCATE(arena, rollouts->runs, cases);
  ALLOCATE(arena, rollouts->starts, cases * size);
  ALLOCATE(arena, rollouts->truth, rollouts->rows);
  for (int64_t index = 0; index < cases; index++) {
    rollouts->runs[index] = (int)(index * runs / cases);
    const int run = fitting_run(fitting, rollouts->runs[index]);
    const int frame =
        (int)(fmod((double)index * GOLDEN_SECTION, 1) * (states->frames - horizon * 0.5));
    memcpy(rollouts->starts + index * size, state_at(states, run, frame),
           (size_t)size * sizeof(PatchValue));
    for (int level = 0; level < HORIZONS; level++) {
      const int later = frame + step_of(rollouts, level);
      for (int64_t at = 0; at < each; at++)
        rollouts->truth[(level * (int64_t)cases + index) * each + at] =
            later < states->frames
                ? value_at(state_at(states, run, later), whole_values(rollouts), at)
                : NAN;
    }
  }
  return SDBM_OK;
}

static Status roll(const Rollouts *rollouts, const LearnedLaw *learned, int scale, int copies,
                   uint32_t series, double *means, double *variances) {
  SCOPED_ARENA(arena);
  Forecaster forecaster = rollouts->fitting->forecaster;
  const int64_t size = state_values(rollouts->fitting->states), wholes = whole_values(rollouts);
  PatchValue *states = NULL;
  Ensemble ensemble;
  forecaster.learned = learned;
  forecaster.series += series;
  forecaster.grid.scale = scale;
  ALLOCATE(&arena, states, size * rollouts->cases * copies);
  for (int64_t run = 0; run < (int64_t)rollouts->cases * copies; run++) {
    PatchValue *state = memcpy(states + run * size, rollouts->starts + run / copies * size,
                               (size_t)size * sizeof *state);
    for (int64_t at = 0; at < wholes; at++) state[at].whole *= scale;
    for (int64_t at = wholes; at < rollouts->each; at++) state[at].real *= (float)scale;
  }
  TRY(ensemble_open(&arena, &forecaster, 0, rollouts->cases * copies, states, &ensemble));
  for (int level = 0; level < HORIZONS; level++) {
    TRY(ensemble_advance(&ensemble, step_of(rollouts, level) - ensemble.step, NULL));
    TRY(ensemble_read(&ensemble, rollouts->variables, states));
    for (int64_t index = 0; index < rollouts->cases; index++) {
      for (int64_t at = 0; at < rollouts->each; at++) {
        double sum = 0, square = 0;
        for (int copy = 0; copy < copies; copy++) {
          const double value = value_at(states + (index * copies + copy) * size, wholes, at);
          sum += value;
          square += value * value;
        }
        *means++ = sum / (copies * scale);
        if (variances) *variances++ = (square - sum * sum / copies) / (copies - 1);
      }
    }
  }
  return SDBM_OK;
}

Status rollouts_sample(const Rollouts *rollouts, const LearnedLaw *learned, uint32_t series,
                       double *means, double *variances) {
  return roll(rollouts, learned, 1, ROLLOUT_COPIES, series, means, variances);
}

Status rollouts_run_once(const Rollouts *rollouts, const LearnedLaw *learned, double *values) {
  return roll(rollouts, learned, 1, 1, 0, values, NULL);
}

Status rollouts_trace(const Rollouts *rollouts, const LearnedLaw *learned, double *path) {
  const Geometry patch = patch_geometry(&rollouts->fitting->states->grid, (Point){{0}});
  return roll(rollouts, learned, (int)fmax(1, QUIET_SITES / (double)patch.sites), 1, 0, path, NULL);
}
