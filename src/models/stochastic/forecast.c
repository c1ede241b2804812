// Runs ensembles, and turns their totals into means and spreads.
#include <stdarg.h>
#include <stdio.h>

#include <string.h>

#include "base/host.h"
#include "models/stochastic/stochastic.h"
#include "report/page.h"

enum {
  USUAL_CELLS = 1 << 15,
  MOST_USUAL_RUNS = 4000,
  CHUNK_TOTALS = 1 << 18,
  CHUNK_CELL_STEPS = 1 << 22
};
// A run has strayed once this share of its patches lies beyond what training saw.
static const double STRAYED_PATCHES = 0.02, NOTABLE_STRAYS = 0.05;
static const double OTHER_SIZE = 1.5;

Status plan_forecast(StochasticModel *model, const Origin *origins, int conditions,
                     Forecast *forecast) {
  LatticeModel *lattice = &model->lattice;
  TRY(lattice_start_sampler(lattice));
  const PatchGrid grid = grid_of(model, &lattice->system.geometry);
  *forecast = (Forecast){
      .forecaster = {lattice->sampler.backend, &model->learned, grid, lattice->sampler.seed, 0},
      .origins = origins,
      .runs = lattice->base.chains};
  if (!forecast->runs)
    forecast->runs =
        (int)MAX(1, MIN(MOST_USUAL_RUNS, USUAL_CELLS / grid.patches.sites / MIN(conditions, 64)));
  return (int64_t)forecast->runs * conditions > INT32_MAX
             ? BAD_INPUT("there are too many runs; lower --chains")
             : ensemble_check(&forecast->forecaster, forecast->runs * conditions);
}

void note_stray(Forecast *forecast, int step, const int64_t *totals, bool *strayed) {
  const Forecaster *forecaster = &forecast->forecaster;
  const double outside = (double)totals[total_count(&forecaster->learned->law) - 1];
  if (*strayed || outside <= STRAYED_PATCHES * (double)forecaster->grid.patches.sites) return;
  *strayed = true;
  forecast->first_stray_step = forecast->strays++ ? MIN(forecast->first_stray_step, step) : step;
}

// Rows of three or more sites, as a chain of pairs would have them.
static double chained_count(const LatticeModel *lattice, const Geometry *geometry,
                            const Pattern *pattern, const double *values) {
  double densities[MAX_SPECIES] = {0};
  for (int s = 0; s < lattice->system.species.count; s++)
    densities[s] = values[s] / (double)geometry->sites;
  double count = independent_count(geometry, pattern, densities);
  for (int k = 1; count > 0 && k < pattern->length; k++) {
    const Pattern pair = {2, 1, {pattern->species[k - 1], pattern->species[k]}};
    count *= values[boltzmann_observable(&lattice->machine, &pair)] /
             independent_count(geometry, &pair, densities);
  }
  return count;
}

// Sums are taken about the first run's values, which keeps a small spread exact.
typedef struct {
  StochasticModel *model;
  Forecast *forecast;
  MomentTable *table;
  int condition, first_run;  // The run is counted within the condition.
  double *reference;         // [frame][observable]
  bool *strayed;
} RunSums;

static void add_totals(RunSums *tally, const Ensemble *ensemble, int step, const int64_t *totals) {
  const LatticeModel *lattice = &tally->model->lattice;
  const MomentTable *table = tally->table;
  Forecast *forecast = tally->forecast;
  const Law *law = ensemble->job.set.law;
  const int known = law->species + law->pairs, observables = table->observables;
  const int64_t first = ((int64_t)tally->condition * table->frames + step) * observables;
  const double per_unit = 1 / ensemble->job.set.pair_unit;
  double *restrict sums = table->model + first, *restrict squares = table->model_error + first;
  double *reference = tally->reference + (int64_t)step * observables, values[MAX_PATTERNS] = {0};
  for (int run = 0; run < ensemble->runs; run++, totals += known + 1) {
    for (int o = 0; o < known; o++)
      values[o] = (double)totals[o] * (o < law->species ? 1 : per_unit);
    for (int o = known; o < observables; o++)
      values[o] = chained_count(lattice, &forecast->forecaster.grid.lattice,
                                &lattice->machine.observables[o], values);
    if (tally->first_run + run == 0)

      memcpy(reference, values, (size_t)observables * sizeof *values);
    for (int o = 0; o < observables; o++) {
      sums[o] += values[o] - reference[o];
      squares[o] += (values[o] - reference[o]) * (values[o] - reference[o]);
    }
    if (tally->first_run + run < EXAMPLE_RUNS && forecast->examples &&
        tally->condition == featured_condition(table))
      memcpy(forecast->examples +
                 ((int64_t)(tally->first_run + run) * table->frames + step) * law->species,
             values, (size_t)law->species * sizeof *values);
    if (totals[known]) note_stray(forecast, step, totals, &tally->strayed[run]);
  }
}

// Gives the next step that a watcher wants to see.
static Status show_watchers(const RunSums *tally, const Ensemble *ensemble, PatchValue *states,
                            int *next) {
  const Forecast *forecast = tally->forecast;
  bool read = false;
  for (const Watcher *watcher = forecast->watchers;
       watcher < forecast->watchers + forecast->watcher_count; watcher++) {
    *next = MIN(*next, (ensemble->step / watcher->every + 1) * watcher->every);
    if (ensemble->step % watcher->every) continue;
    if (!read) TRY(ensemble_read(ensemble, ensemble->job.set.law->species, states));
    read = true;
    TRY(watcher->see(watcher->self, tally->condition * forecast->runs + tally->first_run,
                     ensemble->runs, ensemble->step, states));
  }
  return SDBM_OK;
}

static Status run_batch(RunSums *tally, int runs, double *ranges) {
  SCOPED_ARENA(arena);
  const Forecast *forecast = tally->forecast;
  const Forecaster *forecaster = &forecast->forecaster;
  const Law *law = &forecaster->learned->law;
  const int last = tally->table->frames - 1,
            first_run = tally->condition * forecast->runs + tally->first_run;
  const int64_t cells = runs * forecaster->grid.patches.sites,
                row = (int64_t)runs * total_count(law);
  const int chunk = (int)MAX(1, MIN(CHUNK_TOTALS / row, CHUNK_CELL_STEPS / cells));
  PatchValue *states = NULL;
  int64_t *totals = NULL;
  Ensemble ensemble;
  ALLOCATE(&arena, states, cells * law_variables(law));
  ALLOCATE(&arena, totals, chunk * row);
  ALLOCATE(&arena, tally->strayed, runs);
  TRY(start_runs(tally->model, forecaster, &forecast->origins[tally->condition], first_run, runs,
                 states, ranges));
  TRY(ensemble_open(&arena, forecaster, first_run, runs, states, &ensemble));
  TRY(ensemble_advance(&ensemble, 0, totals));
  add_totals(tally, &ensemble, 0, totals);
  while (true) {
    const int step = ensemble.step;
    int next = MIN(last, step + chunk);
    TRY(show_watchers(tally, &ensemble, states, &next));
    if (step == last) return SDBM_OK;
    TRY(progress_update(
        &tally->model->lattice.base.request->progress, "forecasting",
        (first_run + (double)runs * step / last) / forecast->runs / tally->table->condition_count));
    TRY(ensemble_advance(&ensemble, next - step, totals));
    for (int k = 0; k < next - step; k++)
      add_totals(tally, &ensemble, step + 1 + k, totals + k * row);
  }
}

static void finish_condition(const RunSums *tally, const double *ranges) {
  const MomentTable *table = tally->table;
  const Law *law = &tally->model->learned.law;
  const double runs = tally->forecast->runs;
  for (int64_t frame = 0; frame < table->frames; frame++) {
    const int64_t instant = (int64_t)tally->condition * table->frames + frame;
    double *means = table->model + instant * table->observables,
           *errors = table->model_error + instant * table->observables;
    for (int o = 0; o < table->observables; o++) {
      errors[o] = sqrt(fmax(errors[o] - means[o] * means[o] / runs, 0) / fmax(runs - 1, 1) / runs);
      means[o] = (means[o] + runs * tally->reference[frame * table->observables + o]) / runs;
    }
    for (int p = 0, known = law->species + law->pairs; p < table->parameters; p++)
      table->path[instant * table->parameters + p] =
          p < known ? means[p] : ranges[p - known] / runs;
  }
}

Status run_forecast(StochasticModel *model, Forecast *forecast, MomentTable *table) {
  SCOPED_ARENA(scratch);
  Arena *arena = model->lattice.base.arena;
  RunSums tally = {.model = model, .forecast = forecast, .table = table};
  const int batch = ensemble_batch(&forecast->forecaster, forecast->runs);
  TRY(require_memory(32.0 * (double)table_size(table), "this many steps"));
  table->samples = forecast->runs;
  ALLOCATE(arena, table->model, table_size(table));
  ALLOCATE(arena, table->model_error, table_size(table));
  ALLOCATE(arena, table->path, (int64_t)table->condition_count * table->frames * table->parameters);
  ALLOCATE(&scratch, tally.reference, (int64_t)table->frames * table->observables);
  for (; tally.condition < table->condition_count; tally.condition++) {
    double ranges[MAX_RANGES] = {0};
    for (tally.first_run = 0; tally.first_run < forecast->runs; tally.first_run += batch)
      TRY(run_batch(&tally, MIN(batch, forecast->runs - tally.first_run), ranges));
    finish_condition(&tally, ranges);
  }
  return SDBM_OK;
}

void add_warning(StochasticModel *model, const char *format, ...) {
  char line[512];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(line, sizeof line, format, arguments);
  va_end(arguments);
  progress_note(&model->lattice.base.request->progress, "warning: %s", line);
  const char *earlier = model->warnings ? model->warnings : "";
  model->warnings = arena_format(model->lattice.base.arena, "%s%sWarning: %s.", earlier,
                                 *earlier ? " " : "", line);
}

void warn_of_forecast(StochasticModel *model, const Forecast *forecast, int conditions) {
  const Geometry *geometry = &model->lattice.system.geometry, *trained = &model->trained.geometry;
  const double share = (double)forecast->strays / forecast->runs / conditions;
  bool other_size = false;
  for (int axis = 0; axis < geometry->dims; axis++)
    other_size = other_size || geometry->size[axis] > OTHER_SIZE * trained->size[axis] ||
                 trained->size[axis] > OTHER_SIZE * geometry->size[axis];
  if (other_size && !model->side)
    add_warning(model,
                "this model treats the lattice as one patch and was trained on %s, and on %s its "
                "parts may get out of step; train with dynamics.patch",
                size_text(trained).text, size_text(geometry).text);
  if (geometry->periodic != trained->periodic)
    add_warning(model, "training saw only %s", trained->periodic ? "periodic edges" : "walls");
  if (share >= NOTABLE_STRAYS)
    add_warning(model,
                "%.0f%% of the runs left the states that training saw, the first at step %d; train "
                "on more starts or steps to trust them",
                100 * share, forecast->first_stray_step);
  else if (forecast->strays)
    progress_note(&model->lattice.base.request->progress,
                  "%.2g%% of the runs left the states that training saw", 100 * share);
}
