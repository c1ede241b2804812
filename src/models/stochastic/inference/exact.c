// The exact simulator at one setting, measured as the data were, beside the law.
#include <string.h>

#include "base/ranks.h"
#include "models/stochastic/inference/inference.h"

enum { MOST_MIMICS = 400, LAW_MIMICS = 400, EXACT_SERIES = 200 };
// For measuring the law's error: so many runs make its noise a small part of the data's.
enum { FEWEST_RUNS = 6, RUNS_FOR_EACH_OBSERVED = 32 };
static const double MEASURING_SECONDS = 2;

typedef struct {
  const Inference *inference;
  const Tap *taps;
  int *first_tap;  // Of each step, and then their number.
  int mimics;
  int64_t *sums;  // [mimic][measurement]
} Tapper;

static int64_t count_in_zone(const Probe *probe, const Geometry *geometry, const uint8_t *lattice) {
  int64_t count = 0;
  for (int64_t site = 0; site < geometry->sites; site++)
    count += lattice[site] == probe->scope.observable + 1 &&
             zone_holds(&probe->zone, point_of(geometry, site));
  return count;
}

static void visit(void *self, int trajectory, int frame, const int64_t *observables,
                  const uint8_t *lattice) {
  const Tapper *tapper = self;
  const Inference *inference = tapper->inference;
  const Observed *observed = &inference->observed;
  const int64_t path = trajectory / inference->averaged;
  for (int k = tapper->first_tap[frame]; k < tapper->first_tap[frame + 1]; k++) {
    const Tap *tap = &tapper->taps[k];
    const Measurement *own = &observed->items[tap->measurement];
    const Probe *probe = &observed->probes[own->probe];
    if (own->run != path / tapper->mimics) continue;
    const int64_t count = probe->shares
                              ? count_in_zone(probe, &inference->forecaster.grid.lattice, lattice)
                              : observables[probe->scope.observable];
#pragma omp atomic
    tapper->sums[path % tapper->mimics * observed->count + tap->measurement] +=
        llround(tap->weight * (double)count / TAP_UNIT);
  }
}

static Status plan_runs(Arena *arena, const Inference *inference, const double *centre,
                        System *system, DataSource *source) {
  InitialConditions starts = {NULL, inference->observed.runs};
  Constants constants;
  double ranges[MAX_RANGES];
  ALLOCATE(arena, starts.items, starts.count);
  for (int run = 0; run < starts.count; run++) {
    InitialCondition *start = &starts.items[run];
    *start = inference->starts[run];
    if (start->file || start->model) continue;
    ALLOCATE(arena, start->values, MAX_SPECIES);
    memcpy(start->values, inference->starts[run].values, MAX_SPECIES * sizeof(double));
    TRY(counts_at(arena, inference, centre, start->values, &start->placements,
                  start->placement_count));
  }
  TRY(simulation_source(arena, system, &starts, source));
  source->simulation->first_run = FIRST_FRESH_RUN + FIRST_FRESH_RUN / 2;
  TRY(simulation_draw_constants(arena, inference->forecaster.seed, false, source));
  TRY(constants_at(inference, centre, &constants, ranges));
  for (int64_t t = 0; constants.range_count && t < source->layout.trajectories; t++)
    memcpy(source->layout.constants + t * constants.count, constants.values,
           (size_t)constants.count * sizeof(double));
  return SDBM_OK;
}

static Status run_exactly(const Inference *inference, const double *centre, Mimics *mimics) {
  SCOPED_ARENA(arena);
  const LatticeModel *lattice = &inference->model->lattice;
  const Observed *observed = &inference->observed;
  System system = lattice->system;
  DataSource source;
  DataMoments moments;
  Tap *taps = NULL;
  Tapper tapper = {.inference = inference, .mimics = mimics->count};
  DataVisitor visitor = {visit, &tapper, false};
  system.schedule.steps = observed->last_step;
  system.schedule.trajectories = mimics->count * inference->averaged;
  TRY(plan_runs(&arena, inference, centre, &system, &source));
  TRY(list_taps(&arena, observed, &taps));
  tapper.taps = taps;
  ALLOCATE(&arena, tapper.first_tap, observed->last_step + 2);
  ALLOCATE(&arena, tapper.sums, (int64_t)mimics->count * observed->count);
  for (int step = 0, k = 0; step <= observed->last_step; tapper.first_tap[++step] = k)
    while (taps[k].step == step) k++;
  for (int p = 0; p < observed->probe_count; p++)
    visitor.with_lattices |= observed->probes[p].shares != NULL;
  TRY(gather_moments(&arena, &source, &lattice->sampler,
                     (DataNeeds){.visitor = &visitor, .counters = counter_count(lattice)},
                     &lattice->base.request->progress, &moments));
  ranks_sum(tapper.sums, (size_t)mimics->count * (size_t)observed->count);
  for (int64_t i = 0; i < mimics->count; i++)
    blur_mimic(inference, (Stream){inference->forecaster.seed, (uint32_t)i, EXACT_SERIES + 1},
               centre, 0, tapper.sums + i * observed->count, mimics->values + i * observed->count);
  return SDBM_OK;
}

double exact_mimic_seconds(const Inference *inference) {
  return step_work(&inference->model->lattice.system) * inference->observed.last_step *
         inference->observed.runs * inference->averaged / WORK_A_SECOND;
}

Status run_side_by_side(Arena *arena, const Inference *inference, const double *centre,
                        double affordable, Mimics *exact, Mimics *law) {
  TRY(mimics_create(arena, inference, (int)fmin(affordable, MOST_MIMICS), exact));
  TRY(mimics_create(arena, inference, LAW_MIMICS, law));
  for (int i = 0; i < law->count * inference->count; i++)
    law->places[i] = centre[i % inference->count];
  TRY(run_exactly(inference, centre, exact));
  return run_mimics(inference, EXACT_SERIES, inference->observed.last_step, 0, "checking", law);
}

Status bound_law_error(const Inference *inference, const double *centre, double *error) {
  SCOPED_ARENA(arena);
  const Observed *observed = &inference->observed;
  const int observables = inference->model->lattice.base.record.observables;
  Inference bare = *inference;
  Mimics sides[2];
  Band bands[2];
  double shown = 0, possible = LEAST_LAW_ERROR;
  if (!can_simulate(inference->model) || !inference->starts) return SDBM_OK;
  bare.averaged = 1;
  const double runs = fmin(MEASURING_SECONDS / exact_mimic_seconds(&bare),
                           RUNS_FOR_EACH_OBSERVED * inference->averaged);
  if (runs < FEWEST_RUNS) return SDBM_OK;
  ALLOCATE(&arena, bare.noises, observables);
  for (int o = 0; o < observables; o++) bare.noises[o].given = true;
  TRY(run_side_by_side(&arena, &bare, centre, runs, &sides[0], &sides[1]));
  for (int side = 0; side < 2; side++) {
    float *values = sides[side].values;
    for (int64_t i = 0; i < (int64_t)sides[side].count * observed->count; i++)
      values[i] = (float)unsteadied(values[i]);
    TRY(band_of(&arena, observed->count, &sides[side], NULL, sides[side].count, &bands[side]));
  }
  for (int o = 0; o < observables; o++) {
    double misses = 0, noises = 0, sizes = 1e-9;
    for (int j = 0; j < observed->count; j++) {
      if (observed->items[j].scope.observable != o) continue;
      misses += pow(bands[1].means[j] - bands[0].means[j], 2);
      sizes += pow(bands[0].means[j], 2) + 1;
      for (int side = 0; side < 2; side++)
        noises += pow(bands[side].deviations[j], 2) / (sides[side].count - 1);
    }
    shown = fmax(shown, (sqrt(misses) - 2 * sqrt(noises)) / sqrt(sizes));
    possible = fmax(possible, sqrt((misses + noises) / sizes));
  }
  *error = fmin(fmin(fmax(*error, shown), possible), 1);
  return SDBM_OK;
}
