// infer --check: the exact simulator at the posterior's centre, beside the data and the law.
#include <string.h>

#include "base/ranks.h"
#include "models/stochastic/inference/inference.h"

enum { FEWEST_MIMICS = 3, MOST_MIMICS = 400, LAW_MIMICS = 400, CHECK_SERIES = 200 };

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
    blur_mimic(inference, (Stream){inference->forecaster.seed, (uint32_t)i, CHECK_SERIES + 1},
               centre, 0, tapper.sums + i * observed->count, mimics->values + i * observed->count);
  return SDBM_OK;
}

// What these mimics would say of the unknowns, were they the data.
static Status read_as_data(Arena *arena, const Inference *inference, const Posterior *posterior,
                           const Mimics *mimics, Gaussian *estimates) {
  double *summaries = NULL;
  ALLOCATE(arena, summaries, mimics->count * summary_size(inference));
  TRY(gaussian_create(arena, summary_size(inference), estimates));
  summarise(posterior->summariser, mimics->values, mimics->count, summaries);
  gaussian_fit(estimates, summaries, NULL, mimics->count);
  return SDBM_OK;
}

// The law's runs lend their deviations, of which a few exact ones say little.
static Status compare(const Inference *inference, const Posterior *posterior, const Mimics *exact,
                      const Mimics *law, Grade *grade, Text *text) {
  SCOPED_ARENA(arena);
  const int measurements = inference->observed.count;
  Band bands[2];
  Gaussian estimates[2];
  double bound = -1, shift = 0, excess = 0;
  int worst = 0;
  for (int side = 0; side < 2; side++) {
    const Mimics *mimics = side ? law : exact;
    TRY(band_of(&arena, measurements, mimics, NULL, mimics->count, &bands[side]));
    TRY(read_as_data(&arena, inference, posterior, mimics, &estimates[side]));
  }
  bands[0].deviations = posterior->band.deviations;
  const double distance = distance_from(&bands[0], measurements, inference->target);
  for (int u = 0; u < inference->sought; u++) {
    const double half = (posterior->high[u] - posterior->low[u]) / 2 + 1e-12,
                 own = fabs(estimates[0].mean[u] - estimates[1].mean[u]) / half,
                 noise = gaussian_deviation(&estimates[1], 0, u) *
                         sqrt(1.0 / exact->count + 1.0 / law->count) / half;
    excess = fmax(excess, own - 3 * noise);
    if (own + 1.5 * noise <= bound) continue;
    bound = own + 1.5 * noise;
    shift = own;
    worst = u;
  }
  *grade = excess > 1 || distance > 1.2 * posterior->band.farthest ? GRADE_POOR
           : bound > 0.75                                          ? GRADE_FAIR
                                                                   : GRADE_GOOD;
  text_printf(
      text,
      "this posterior is %s. At its centre, the data lie %.1f standard deviations from the mean "
      "of %d exact runs, as a root mean square; up to %.1f is usual. The law's error moves %s by "
      "%.0f%% of the way to its interval's end, and at most by %.0f%%.",
      GRADE_NAMES[*grade], distance, exact->count * inference->averaged * inference->observed.runs,
      posterior->band.farthest, inference->unknowns[worst].name, 100 * shift, 100 * bound);
  return SDBM_OK;
}

Status check_posterior(const Inference *inference, const Posterior *posterior, double seconds) {
  SCOPED_ARENA(arena);
  SCOPED_TEXT(text);
  StochasticModel *model = inference->model;
  Model *base = &model->lattice.base;
  const double each = step_work(&model->lattice.system) * inference->observed.last_step *
                      inference->observed.runs * inference->averaged / WORK_A_SECOND;
  Mimics exact, law;
  Grade grade = GRADE_POOR;
  if (!can_simulate(model) || !inference->starts)
    return give_forecast_verdict(model, "To check it, give its start with --data or --counts");
  if (seconds < FEWEST_MIMICS * each) {
    text_printf(&text, "The budget is too small to check it; that takes --check %.0f",
                ceil(FEWEST_MIMICS * each));
    add_doubt(model, "no run was simulated");
    return give_forecast_verdict(model, text_string(&text));
  }
  TRY(mimics_create(&arena, inference, (int)fmin(seconds / each, MOST_MIMICS), &exact));
  TRY(mimics_create(&arena, inference, LAW_MIMICS, &law));
  for (int i = 0; i < law.count * inference->count; i++)
    law.places[i] = posterior->centre[i % inference->count];
  TRY(run_exactly(inference, posterior->centre, &exact));
  TRY(run_mimics(inference, CHECK_SERIES, inference->observed.last_step, 0, "checking", &law));
  TRY(compare(inference, posterior, &exact, &law, &grade, &text));
  base->forecast_verdict = GRADE_NAMES[grade];
  FORMAT(base->arena, base->forecast_text, "%s", text_string(&text));
  progress_note(&base->request->progress, "%s%s",
                grade == GRADE_GOOD ? "" : "warning: ", base->forecast_text);
  return SDBM_OK;
}
