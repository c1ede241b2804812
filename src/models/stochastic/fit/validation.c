#include "models/stochastic/fit/validation.h"

#include <math.h>
#include <string.h>

#include "base/ranks.h"
#include "models/stochastic/fit/settings.h"
#include "numerics/comparison.h"

enum { FEWEST_REPEATS = 8, MOST_STARTS = 16, MOST_RUNS = 8000 };
enum { SETS = 2, INSTANTS = 12, FORECASTS = 2, VALIDATION_SERIES = 1 << 20 };
// A comparison counts for less once its own noise is beyond this.
static const double TELLING_NOISE = 0.05;

struct ValidationSet {
  RunSet set;
  int repeats;    // The runs from each start.
  int every;      // The steps between instants.
  float *counts;  // [run][instant][species]
};

static void count_particles(void *self, int run, int frame, const uint8_t *lattice,
                            UNUSED const int32_t *tallies) {
  const ValidationSet *validation = self;
  const System *system = &validation->set.system;
  const int64_t instant = (int64_t)run * INSTANTS + frame / validation->every - 1;
  int64_t found[SYMBOLS] = {0};
  for (int64_t site = 0; site < system->geometry.sites; site++) found[lattice[site]]++;
  for (int s = 0; frame && s < system->species.count; s++)
    validation->counts[instant * system->species.count + s] = (float)found[s + 1];
}

Status validation_simulate(Arena *arena, StartSampler *sampler, ValidationSet **sets) {
  const Training *training = sampler->training;
  ALLOCATE(arena, *sets, SETS);
  for (ValidationSet *validation = *sets; validation < *sets + SETS; validation++) {
    const bool own = validation == *sets;
    const int steps = own ? 3 * training->steps : training->steps + training->steps / 2,
              starts = training->system->constants.range_count
                           ? MOST_STARTS
                           : MIN(training->conditions, MOST_STARTS);
    const double seconds = VALIDATION_SHARE * sampler->seconds,
                 runs = fmin(seconds / run_step_seconds(training, &sampler->home.geometry) / steps,
                             MOST_RUNS);
    RunSet *set = &validation->set;
    validation->repeats = (int)fmax(own ? runs / starts : 0, FEWEST_REPEATS);
    TRY(gather_starts(arena, sampler, own ? STARTS_OWN : STARTS_RANDOM, seconds, steps,
                      validation->repeats, set));
    validation->every = MAX(set->steps / INSTANTS, 1);
    set->steps = MIN(set->steps, validation->every * INSTANTS);
    const int64_t size = (int64_t)set->runs * INSTANTS * set->system.species.count;
    ALLOCATE(arena, validation->counts, size);
    TRY(visit_runs(
        &training->context, set,
        &(RunVisitor){count_particles, validation, NULL, "validating", validation->every}));
    ranks_merge(validation->counts, (size_t)size * sizeof *validation->counts);
  }
  return SDBM_OK;
}

// Forecast i starts as run i / FORECASTS does.
static Status forecast_batch(const TrainingContext *context, const Forecaster *forecaster,
                             const ValidationSet *validation, RunStarts starts, float *counts) {
  const RunSet *set = &validation->set;
  SCOPED_ARENA(arena);
  const StateShape *shape = &((const LearnedClosure *)forecaster->closure)->shape;
  const int64_t size = state_variables(shape) * forecaster->grid.patches.sites;
  PatchValue *states = NULL;
  double *ranges = NULL;
  PatchRuns *ensemble = NULL;
  ALLOCATE(&arena, states, starts.runs * size);
  ALLOCATE(&arena, ranges, (int64_t)starts.runs * MAX_RANGES);
#pragma omp parallel for num_threads(context->threads)
  for (int64_t i = 0; i < starts.runs; i++) {
    const int64_t run = (starts.first_run + i) / FORECASTS;
    measure_lattice(shape, &forecaster->grid, true, start_of(set, run), states + i * size);
    memcpy(ranges + i * MAX_RANGES, set->ranges + run * MAX_RANGES, MAX_RANGES * sizeof *ranges);
  }
  starts.states = states;
  starts.ranges = ranges;
  TRY(patch_runs_open(&arena, forecaster, &starts, &ensemble));
  for (int step = 0; step <= set->steps; step++) {
    Totals totals;
    TRY(progress_update(context->progress, "validating", 1));
    TRY(patch_runs_advance(ensemble, set->steps, &totals));
    if (!step || step % validation->every) continue;
    for (int64_t i = 0; i < (int64_t)starts.runs * shape->species; i++)
      counts[((starts.first_run + i % starts.runs) * INSTANTS + step / validation->every - 1) *
                 shape->species +
             i / starts.runs] = (float)totals.counts[i];
  }
  return SDBM_OK;
}

// Adds one species of one start to the sums.
static void compare(const float *runs, const float *forecasts, int repeats, int64_t species,
                    Discrepancy *sums) {
  const int made = repeats * FORECASTS;
  Sample seen[INSTANTS], told[INSTANTS];
  double peak = 0;
  for (int64_t i = 0; i < INSTANTS; i++) {
    seen[i] = sample_of_values(runs + i * species, repeats, INSTANTS * species);
    told[i] = sample_of_values(forecasts + i * species, made, INSTANTS * species);
    peak = fmax(peak, seen[i].mean);
  }
  for (int i = 0; i < INSTANTS; i++) {
    const double scale = fmax((seen[i].mean + told[i].mean) / 2, peak / 20),
                 squares = seen[i].variance * (repeats - 1) + told[i].variance * (made - 1);
    // A count that is rare or has settled proves nothing.
    if (scale < 1 || (squares < 1e-6 && fabs(told[i].mean - seen[i].mean) < 1e-6)) continue;
    const double variance = squares / (repeats + made - 2) * (1.0 / repeats + 1.0 / made),
                 trust = 1 / (1 + variance / pow(scale * TELLING_NOISE, 2));
    // Weights that favour a small estimate of the noise also make that estimate too small.
    discrepancy_add(sums,
                    (Difference){seen[i].mean, told[i].mean, variance * (1 + 0.25 * (1 - trust))},
                    scale, pow(trust / scale, 2));
  }
}

static Status raise_error(const TrainingContext *context, const LearnedClosure *learned,
                          const ValidationSet *validation, double *error) {
  SCOPED_ARENA(arena);
  const RunSet *set = &validation->set;
  const Forecaster forecaster = {&CLOSURE_RUNS,
                                 learned,
                                 &learned->system,
                                 &set->system,
                                 context->backend,
                                 context->threads,
                                 make_patch_grid(&set->system.geometry, learned->resolution.side),
                                 context->seed,
                                 VALIDATION_SERIES,
                                 false};
  const int total = set->runs * FORECASTS, batch = patch_runs_batch(&forecaster, total);
  const int64_t species = learned->closure.species,
                start_size = species * INSTANTS * validation->repeats;
  float *counts = NULL;
  ALLOCATE(&arena, counts, total * species * INSTANTS);
  for (int first = 0; first < total; first += batch)
    TRY(forecast_batch(context, &forecaster, validation,
                       (RunStarts){first, MIN(batch, total - first), NULL, NULL}, counts));
  for (int64_t s = 0; s < species; s++) {
    Discrepancy sums = {.scales = INSTANTS};
    for (int64_t start = 0; start < set->runs / validation->repeats; start++)
      compare(validation->counts + start * start_size + s,
              counts + start * start_size * FORECASTS + s, validation->repeats, species, &sums);
    *error = fmax(*error, miss_beyond_noise(&sums, 1));
  }
  return SDBM_OK;
}

Status validation_error(const TrainingContext *context, const LearnedClosure *learned,
                        const ValidationSet *sets, double *error) {
  *error = 0;
  for (int i = 0; i < SETS; i++) TRY(raise_error(context, learned, &sets[i], error));
  return SDBM_OK;
}
