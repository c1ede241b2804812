// Parameters for lattices that training did not see.
#include <math.h>
#include <string.h>

#include "models/ode/ode_model.h"
#include "training/path.h"

Status ode_fit_static(const OdeModel *ode, int step, double *values) {
  SCOPED_ARENA(arena);
  const LatticeModel *lattice = &ode->lattice;
  TrainSettings settings = ode->train;
  settings.asleep = ASLEEP_RANDOM;
  settings.fit_start = true;
  LatticeObjective objective;
  TRY(lattice_objective_create(&arena, &lattice->sampler, &lattice->data, &settings, lattice->laws,
                               &objective));
  return fit_static(&(Problem){&objective.base, &settings, ode->parameters}, step,
                    &lattice->base.request->progress, values);
}

// The stored condition whose step 0 is nearest to the data's, or -1 if all differ by more than
// noise.
static int matching_condition(const TrainingRecord *record, const DataMoments *data,
                              int condition) {
  const int64_t observables = data->observables,
                first = instant_index(data, condition, 0) * observables;
  double best = 1;
  int found = -1;
  for (int c = 0; c < record->conditions; c++) {
    const double *means = record->initial + 2 * observables * c, *errors = means + observables;
    double worst = 0;
    for (int64_t o = 0; o < observables; o++)
      worst = fmax(worst, fabs(means[o] - data->means[first + o]) /
                              (5 * hypot(errors[o], data->errors[first + o]) + 1e-9));
    if (worst < best) found = c;
    best = fmin(best, worst);
  }
  return found;
}

Status ode_match_starts(OdeModel *ode) {
  Model *model = &ode->lattice.base;
  const DataMoments *data = &ode->lattice.data;
  const TrainingRecord *record = &model->record;
  const int64_t size = record->parameters;
  Starts *starts = &model->starts;
  *starts = (Starts){data->layout.conditions, data->layout.condition_count, NULL};
  bool all_match = true;
  ALLOCATE(model->arena, starts->values, starts->count * size);
  for (int c = 0; c < starts->count; c++)
    all_match = all_match && matching_condition(record, data, c) >= 0;
  if (!all_match) TRY(ode_fit_static(ode, 0, starts->values));
  for (int c = 0; c < starts->count; c++) {
    const int stored = matching_condition(record, data, c);
    if (stored >= 0)
      memcpy(starts->values + c * size, record->starts + stored * size,
             (size_t)size * sizeof(double));
  }
  return SDBM_OK;
}
