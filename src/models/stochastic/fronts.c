// A patch is taken to be mixed, so a species that enters one may pass through it too soon, and a
// front then runs ahead of the data's. Each species' caution at empty patches is set against that.
#include <math.h>
#include <stdlib.h>

#include "models/stochastic/rollouts.h"

enum { ROUNDS = 4, LEAST_ARRIVALS = 100 };
static const double PATCH_STEPS = 8e6, MOST_ROWS = 4e6, MOST_LOG_BOLDNESS = 2.5;

// Whether a species has to pass through two other patches to come to this one.
static bool is_far(const Geometry *grid, const PatchValue *counts, int64_t patch) {
  const Point at = point_of(grid, patch);
  for (int i = 0; i < 125; i++) {
    const int offsets[3] = {i % 5 - 2, i / 5 % 5 - 2, i / 25 - 2};
    int64_t other = 0;
    if (abs(offsets[0]) + abs(offsets[1]) + abs(offsets[2]) > 2) continue;
    for (int axis = 0; axis < 3; axis++) {
      const int32_t size = grid->size[axis], there = at.at[axis] + offsets[axis];
      other += axis_stride(grid, axis) *
               (grid->wraps[axis] ? (there + size) % size : MIN(MAX(there, 0), size - 1));
    }
    if (counts[other].whole) return false;
  }
  return true;
}

// Counts the far patches that each species has come to, in the data and in the forecasts.
static Status count_arrivals(const Rollouts *rollouts, const LearnedLaw *learned, double *values,
                             double *in_data, double *in_model) {
  const int64_t patches = rollouts->each / rollouts->variables,
                size = state_values(rollouts->fitting->states);
  TRY(rollouts_run_once(rollouts, learned, values));
  for (int64_t row = 0; row < rollouts->rows; row++) {
    const int64_t at = row % rollouts->each, s = at / patches,
                  index = row / rollouts->each % rollouts->cases;
    if (s >= learned->law.species || isnan(rollouts->truth[row]) ||
        rollouts->starts[index * size + at].whole ||
        !is_far(&rollouts->fitting->states->grid.patches,
                rollouts->starts + index * size + s * patches, at % patches))
      continue;
    in_data[s] += rollouts->truth[row] / (rollouts->truth[row] + 1);
    in_model[s] += values[row] / (values[row] + 1);
  }
  return SDBM_OK;
}

Status calibrate_fronts(const Fitting *fitting, LearnedLaw *learned) {
  SCOPED_ARENA(arena);
  Rollouts rollouts;
  double *values = NULL, log_boldness[MAX_SPECIES] = {0};
  TRY(rollouts_choose(&arena, fitting, PATCH_STEPS, MOST_ROWS, &rollouts));
  ALLOCATE(&arena, values, rollouts.rows);
  for (int round = 0; rollouts.cases && round < ROUNDS; round++) {
    double in_data[MAX_SPECIES] = {0}, in_model[MAX_SPECIES] = {0};
    TRY(progress_update(fitting->progress, "matching the fronts", (double)round / ROUNDS));
    TRY(count_arrivals(&rollouts, learned, values, in_data, in_model));
    for (int s = 0; s < learned->law.species; s++) {
      if (!fitting->context.mobile[s] || in_data[s] < LEAST_ARRIVALS) continue;
      // Arrivals go with about the 0.4th power of the boldness.
      log_boldness[s] = fmin(
          fmax(log_boldness[s] + 2.5 * log(in_data[s] / (in_model[s] + 1)), -MOST_LOG_BOLDNESS), 1);
      learned->law.caution[s] = (float)-expm1(log_boldness[s]);
    }
  }
  return SDBM_OK;
}
