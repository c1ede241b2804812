// The moments of a Boltzmann machine along its paths, and how far longer chains move them.
#include <math.h>
#include <string.h>

#include "models/ode/ode_model.h"

enum { DRIFT_INSTANTS = 21, PROGRESS_UPDATES = 8 };

// `ids` name the points among all of the results' instants.
static Status sample_points(const Sampler *sampler, const MomentTable *table, const uint32_t *ids,
                            int points, MomentRequest request, double *errors) {
  SCOPED_ARENA(arena);
  const int64_t observables = table->observables, size = table->parameters;
  double *parameters = NULL;
  ALLOCATE(&arena, parameters, points * size);
  ALLOCATE(&arena, request.covariances, points * observables * observables);
  for (int64_t i = 0; i < points; i++)
    memcpy(parameters + i * size, table->path + ids[i] * size, (size_t)size * sizeof(double));
  request.points = points;
  request.parameters = parameters;
  request.ids = ids;
  request.observables = true;
  TRY(sampler_moments(sampler, &request));
  for (int64_t i = 0; i < points * observables; i++)
    errors[i] =
        sqrt(fmax(request.covariances[i * observables + i % observables], 0) / request.chains);
  return SDBM_OK;
}

static Status path_diverged(const OdeModel *ode, int condition, int step) {
  SCOPED_TEXT(advice);
  advise_on_training(&ode->train, &advice);
  return FAILED(
      "the path of condition %d has diverged at step %d.%s To forecast, use dynamics.kind = "
      "stochastic",
      condition, step, text_string(&advice));
}

// Names the path that has run away, before any time is spent on the others.
static Status check_paths(const OdeModel *ode, const MomentTable *table) {
  float tables[MAX_LAYERS * MAX_FACTORS * FACTOR_ENTRIES];
  for (int64_t i = 0; i < (int64_t)table->condition_count * table->frames; i++)
    if (machine_tables(&ode->lattice.machine, table->path + i * table->parameters, tables) !=
        SDBM_OK)
      return path_diverged(ode, (int)(i / table->frames), (int)(i % table->frames));
  return SDBM_OK;
}

Status solve_held(OdeModel *ode, MomentTable *table) {
  Model *model = &ode->lattice.base;
  const size_t size = (size_t)table->parameters;
  float tables[MAX_LAYERS * MAX_FACTORS * FACTOR_ENTRIES];
  ALLOCATE(model->arena, table->path,
           size * (size_t)table->condition_count * (size_t)table->frames);
  Cursor cursor;
  cursor_reset(ode->dynamics.flow, &cursor);
  for (int c = 0; c < table->condition_count; c++) {
    double *state = table->path + size * (size_t)c * (size_t)table->frames;
    bool held = false;
    memcpy(state, model->starts.values + size * (size_t)c, size * sizeof *state);
    for (int step = 1; step < table->frames; step++, state += size) {
      double *next = memcpy(state + size, state, size * sizeof *state);
      if (held || (ode_advance(&ode->dynamics, &cursor, 1, next, NULL) &&
                   machine_tables(&ode->lattice.machine, next, tables) == SDBM_OK))
        continue;
      if (!table->conditions[c].test && !model->loaded) return path_diverged(ode, c, step);
      progress_note(&model->request->progress,
                    "warning: the path of condition %d diverges at step %d, and is held there", c,
                    step);
      memcpy(next, state, size * sizeof *state);
      held = true;
    }
  }
  return SDBM_OK;
}

Status sample_paths(OdeModel *ode, MomentTable *table) {
  enum { MOST_POINTS = 512 };
  const Model *model = &ode->lattice.base;
  const Sampler *sampler = &ode->lattice.sampler;
  TRY(lattice_start_sampler(&ode->lattice));
  const int total = table->condition_count * table->frames,
            batch = MIN(MOST_POINTS, total / PROGRESS_UPDATES + 1);
  TRY(check_paths(ode, table));
  table->samples = model->chains;
  ALLOCATE(model->arena, table->model, table_size(table));
  ALLOCATE(model->arena, table->model_error, table_size(table));
  for (int done = 0; done < total; done += batch) {
    uint32_t ids[MOST_POINTS];
    const int64_t offset = (int64_t)done * table->observables;
    for (int i = 0; i < batch; i++) ids[i] = (uint32_t)(done + i);
    TRY(progress_update(&model->request->progress, "sampling the model", (double)done / total));
    const MomentRequest request = {.chains = model->chains,
                                   .sweeps = sampler->model->sweeps,
                                   .epoch = epoch_of(USE_EVALUATION, 0),
                                   .means = table->model + offset};
    TRY(sample_points(sampler, table, ids, MIN(batch, total - done), request,
                      table->model_error + offset));
  }
  return SDBM_OK;
}

Status measure_drift(const OdeModel *ode, MomentTable *table) {
  const Model *model = &ode->lattice.base;
  const Sampler *sampler = &ode->lattice.sampler;
  const int points = MIN(DRIFT_INSTANTS, (table->until + 1) * table->condition_count),
            observables = table->observables;
  uint32_t ids[DRIFT_INSTANTS] = {0};
  double means[DRIFT_INSTANTS * MAX_PATTERNS], errors[DRIFT_INSTANTS * MAX_PATTERNS] = {0};
  for (int64_t i = 0; i < points; i++)
    ids[i] = (uint32_t)(i % table->condition_count * table->frames +
                        i * table->until / MAX(points - 1, 1));
  Drift *drift = &table->drift;
  drift->sweeps = DRIFT_FACTOR * sampler->model->sweeps;
  const MomentRequest request = {.chains = MAX(model->chains / 16, MIN(model->chains, 32)),
                                 .sweeps = drift->sweeps,
                                 .epoch = epoch_of(USE_DRIFT, 0),
                                 .means = means};
  TRY(progress_update(&model->request->progress, "checking longer chains", 0));
  TRY(sample_points(sampler, table, ids, points, request, errors));
  for (int order = 1; order <= 2; order++) {
    double moved = 0, noise = 0, size = 0, count = 0;
    for (int i = 0; i < points * observables; i++) {
      if (table->orders[i % observables] != order) continue;
      const int64_t at = (int64_t)ids[i / observables] * observables + i % observables;
      moved += pow(means[i] - table->model[at], 2);
      noise += pow(errors[i], 2) + pow(table->model_error[at], 2);
      size += pow(table->model[at], 2);
      count++;
    }
    drift->drift[order - 1] = sqrt(moved / count);
    drift->noise[order - 1] = sqrt(noise / count);
    // It takes a drift that is both beyond noise and over 5% of the observables' size.
    drift->out_of_equilibrium =
        drift->out_of_equilibrium || (moved > 4 * noise && moved > 0.0025 * size);
  }
  return SDBM_OK;
}
