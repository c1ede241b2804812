// Forecasts for the verdict, beside runs that training did not see.
#include <stdio.h>
#include <string.h>

#include "models/stochastic/stochastic.h"
#include "report/page.h"

enum { FRESH_TIME = 3, SETTINGS = 4, SPREAD_INSTANTS = 16 };
static const double FRESH_SITE_STEPS = 1e8;

bool is_kept_for_verdict(const ObservedRuns *runs, int condition, int run) {
  return runs->first_run[condition + 1] - runs->first_run[condition] >= 5 &&
         (run - runs->first_run[condition]) % 5 == 4;
}

// The variance of the densities between patches, summed over runs and instants.
typedef struct {
  const PatchGrid *grid;
  int species;
  int64_t size;  // Of a run's state.
  double sums[MAX_SPECIES], seen;
} PatchSpread;

static Status add_spread(void *self, UNUSED int first_run, int runs, UNUSED int step,
                         const PatchValue *states) {
  PatchSpread *spread = self;
  const int64_t patches = spread->grid->patches.sites;
  for (int run = 0; run < runs; run++, spread->seen++, states += spread->size) {
    double sums[MAX_SPECIES] = {0}, squares[MAX_SPECIES] = {0};
    for (int64_t patch = 0; patch < patches; patch++) {
      const double sites =
          (double)patch_geometry(spread->grid, point_of(&spread->grid->patches, patch)).sites;
      for (int s = 0; s < spread->species; s++) {
        sums[s] += states[s * patches + patch].whole / sites;
        squares[s] += pow(states[s * patches + patch].whole / sites, 2);
      }
    }
    for (int s = 0; s < spread->species; s++)
      spread->sums[s] += squares[s] - sums[s] * sums[s] / (double)patches;
  }
  return SDBM_OK;
}

static double spread_ratio(const PatchSpread *model, const PatchSpread *data) {
  double worst = 1;
  for (int s = 0; s < data->species; s++) {
    const double least = 1e-5 * (double)data->grid->patches.sites;  // A species too rare to tell.
    const double ratio =
        sqrt((model->sums[s] / model->seen + least) / (data->sums[s] / data->seen + least));
    if (fabs(log(ratio)) > fabs(log(worst))) worst = ratio;
  }
  return worst;
}

static void total_counts(const RunStates *states, int species, int run, int frame, double *totals) {
  const int64_t patches = states->grid.patches.sites;
  for (int64_t i = 0; i < species * patches; i++)
    totals[i / patches] += state_at(states, run, frame)[i].whole;
}

// Forecasts from the first states of these runs, into a table that has their moments.
static Status forecast_beside(StochasticModel *model, const LearnedLaw *learned,
                              const ObservedRuns *runs, Trial *trial) {
  Arena *arena = model->lattice.base.arena;
  MomentTable *table = &trial->table;
  const RunStates *states = &runs->states;
  const int species = model->shape.species, featured = featured_condition(table);
  PatchSpread spreads[2] = {{&states->grid, species, state_values(states), {0}, 0}};
  spreads[1] = spreads[0];
  const Watcher watcher = {MAX(1, table->until / SPREAD_INSTANTS), add_spread, &spreads[0]};
  Forecast forecast;
  TRY(plan_forecast(model, runs->origins, table->condition_count, &forecast));
  // Every start counts alike, or the mean would be that of other starts than the data's.
  const int starts = runs->origins[0].count;
  if (!model->lattice.base.chains) forecast.runs = (forecast.runs + starts - 1) / starts * starts;
  if (!model->terms) forecast.forecaster.law = learned;
  const bool whole_runs = states->frames >= table->frames,
             compares_patches = whole_runs && states->grid.patches.sites > 1;
  if (compares_patches) forecast.watchers[forecast.watcher_count++] = watcher;
  ALLOCATE(arena, model->observed_examples, (int64_t)EXAMPLE_RUNS * table->frames * species);
  TRY(watch_with_film(model, table, &forecast));
  TRY(run_forecast(model, &forecast, table));
  if (model->lattice.base.loaded) warn_of_forecast(model, &forecast, table->condition_count);
  for (int run = 0; compares_patches && run < states->runs; run++)
    for (int frame = 0; frame < table->frames; frame += watcher.every)
      TRY(add_spread(&spreads[1], run, 1, frame, state_at(states, run, frame)));
  for (int frame = 0; compares_patches && frame < table->frames; frame++)
    film_add_patches(&model->films[1], frame, state_at(states, runs->first_run[featured], frame));
  model->film_count += compares_patches;
  if (compares_patches) trial->patch_spread = spread_ratio(&spreads[0], &spreads[1]);
  model->shown = *table;
  model->observed_example_count = whole_runs ? MIN(EXAMPLE_RUNS, runs->origins[featured].count) : 0;
  for (int64_t i = 0; i < (int64_t)model->observed_example_count * table->frames; i++)
    total_counts(states, species, runs->first_run[featured] + (int)(i / table->frames),
                 (int)(i % table->frames), model->observed_examples + i * species);
  return SDBM_OK;
}

Status stochastic_evaluate(Model *base, MomentTable *table) {
  StochasticModel *model = (StochasticModel *)base;
  Trial trial = {.table = *table};
  TRY(lattice_add_data(&model->lattice, &model->lattice.data, &trial.table));
  TRY(forecast_beside(model, &model->learned, &model->observed, &trial));
  model->patch_spread = trial.patch_spread;
  *table = trial.table;
  return SDBM_OK;
}

// Three times as long, on twice the sides if there are patches, and at a few fixed settings of
// any ranges, since their mixture would hide a wrong effect.
static Status plan_fresh_runs(StochasticModel *model, System *system, DataSource *source) {
  Model *base = &model->lattice.base;
  const uint64_t seed = model->lattice.sampler.seed;
  InitialConditions all, chosen = {NULL, 0};
  int32_t sides[3];
  for (int axis = 0; axis < 3; axis++)
    sides[axis] = system->geometry.size[axis] * (model->side ? 2 : 1);
  if (system->geometry.sites <= MOST_DATA_SITES / 8)
    system->geometry = make_geometry(system->geometry.dims, sides, system->geometry.periodic);
  system->schedule.steps = MIN(FRESH_TIME * base->record.until, MOST_STEPS);
  const StartSpace space = start_space(system, model->trained.geometry.sites);
  TRY(conditions_read(base->arena, &base->config, &space, seed, &all));
  const bool has_test = has_split(&model->shown, true);
  const double affordable =
      FRESH_SITE_STEPS / (double)system->geometry.sites / system->schedule.steps;
  const int wanted = (int)fmax(2, fmin(affordable / 100, 16));
  for (int c = 0; chosen.count < wanted &&
                  (c < all.count || (system->constants.range_count && chosen.count < SETTINGS));
       c++) {
    if (all.items[c % all.count].test != has_test) continue;
    GROW(base->arena, chosen.items, chosen.count);
    chosen.items[chosen.count] = all.items[c % all.count];
    chosen.items[chosen.count++].test = true;
  }
  system->schedule.trajectories =
      (int)fmax(model->side ? 2 : 16, fmin(affordable / MAX(chosen.count, 1), 1000));
  TRY(simulation_source(base->arena, system, &chosen, source));
  source->simulation->first_run = FIRST_FRESH_RUN;
  return simulation_draw_constants(base->arena, seed, true, source);
}

static Status try_fresh_runs(StochasticModel *model, Trial *trial) {
  LatticeModel *lattice = &model->lattice;
  Model *base = &lattice->base;
  DataSource source;
  DataMoments *data = NULL;
  ObservedRuns *runs = NULL;
  ALLOCATE(base->arena, data, 1);
  ALLOCATE(base->arena, runs, 1);
  TRY(plan_fresh_runs(model, &lattice->system, &source));
  TRY(observe_runs(model, &source, MOST_STEPS + 1, data, runs));
  trial->table = model_table(base, source.layout.conditions, source.layout.condition_count,
                             source.layout.frames);
  trial->basis = "fresh runs";
  if (model->side)
    snprintf(trial->remark, sizeof trial->remark, " on a %s lattice",
             size_text(&source.layout.geometry).text);
  if (!model->side && lattice->system.constants.range_count)
    snprintf(trial->remark, sizeof trial->remark, " at %d settings of the constants",
             source.layout.condition_count);
  TRY(lattice_add_data(lattice, data, &trial->table));
  return forecast_beside(model, &model->learned, runs, trial);
}

// Reads the runs that were kept for the verdict once more, as data of their own.
static Status try_kept_runs(StochasticModel *model, Trial *trial) {
  Arena *arena = model->lattice.base.arena;
  const ObservedRuns *all = &model->observed;
  ObservedRuns *kept = NULL;
  DataSource source = model->lattice.source;
  DataMoments *data = NULL;
  ALLOCATE(arena, kept, 1);
  ALLOCATE(arena, data, 1);
  int *trajectories = NULL, count = 0;
  Condition *conditions = NULL;
  ALLOCATE(arena, trajectories, all->states.runs);
  ALLOCATE(arena, conditions, all->layout.condition_count);
  int used = 0;
  for (int c = 0; c < all->layout.condition_count; c++) {
    const int first = count;
    for (int run = all->first_run[c]; run < all->first_run[c + 1]; run++)
      if (is_kept_for_verdict(all, c, run))
        trajectories[count++] =
            all->layout.conditions[c].first_trajectory + run - all->first_run[c];
    if (count > first) conditions[used++] = (Condition){true, first, count - first};
  }
  TRY(source_select(arena, trajectories, conditions, used, &source));
  source.layout.frames = trial->table.frames;
  TRY(observe_runs(model, &source, MOST_STEPS + 1, data, kept));
  trial->table = model_table(&model->lattice.base, conditions, used, source.layout.frames);
  trial->basis = "held-out runs";
  TRY(lattice_add_data(&model->lattice, data, &trial->table));
  return forecast_beside(model, model->judged, kept, trial);
}

Status stochastic_try_unseen(Model *base, Trial *trial) {
  StochasticModel *model = (StochasticModel *)base;
  trial->patch_spread = model->patch_spread;
  if (base->loaded) return SDBM_OK;
  if (model->judged) return try_kept_runs(model, trial);
  if (!model->lattice.source.simulation) return SDBM_OK;
  const System own = model->lattice.system;
  const Status status = try_fresh_runs(model, trial);
  model->lattice.system = own;
  return status;
}
