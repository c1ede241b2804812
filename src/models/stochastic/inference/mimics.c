// Measures the law's runs as the data were measured, with their noise and the law's own error.
#include <stdlib.h>
#include <string.h>

#include "base/host.h"
#include "models/stochastic/inference/inference.h"
#include "rules/draws.h"

// Data and mimics both get this much noise, in particles and of their size, so that no value is
// ever certain.
static const double LEAST_NOISE = 0.2, LEAST_SHARE = 1e-3;
enum { ERROR_TERMS = 3 };

static int compare_taps(const void *first, const void *second) {
  const Tap *a = first, *b = second;
  return a->step != b->step ? a->step - b->step : a->measurement - b->measurement;
}

Status list_taps(Arena *arena, const Observed *observed, Tap **taps) {
  size_t count = 0;
  ALLOCATE(arena, *taps, 2 * observed->count + 1);
  for (int j = 0; j < observed->count; j++) {
    const int step = (int)observed->items[j].step;
    const double beyond = observed->items[j].step - step;
    (*taps)[count++] = (Tap){step, j, 1 - beyond};
    if (beyond > 0) (*taps)[count++] = (Tap){step + 1, j, beyond};
  }
  qsort(*taps, count, sizeof **taps, compare_taps);
  (*taps)[count].step = NOWHERE;
  return SDBM_OK;
}

double mimic_work(const Inference *inference, int steps) {
  const StochasticModel *model = inference->model;
  const double stride = model->terms ? 1 : model->learned.grain.stride,
               size = (2 + model->shape.species + model->trained.reactions.count) / 6.0,
               patches = (double)inference->forecaster.grid.patches.sites * (model->side ? 2 : 1);
  return (double)inference->observed.runs * inference->averaged *
             (20 + size * (patches * (steps / stride + 8) + steps / 6.0)) +
         inference->observed.count;
}

Status mimics_create(Arena *arena, const Inference *inference, int count, Mimics *mimics) {
  *mimics = (Mimics){.count = count};
  TRY(require_memory(4.0 * count * inference->observed.count, "this many runs"));
  ALLOCATE(arena, mimics->places, (int64_t)count * inference->count);
  ALLOCATE(arena, mimics->weights, count);
  ALLOCATE(arena, mimics->values, (int64_t)count * inference->observed.count);
  return SDBM_OK;
}

static double least_variance(const Inference *inference, const Measurement *own) {
  const double share = LEAST_SHARE * inference->noises[own->scope.observable].size;
  return LEAST_NOISE * LEAST_NOISE / inference->averaged + share * share;
}

// The law's error is smooth in time. A slab shares half of it with the others of its species.
static void draw_error(const Probe *probe, int index, Stream stream, float *terms) {
  const RandomBlock shared =
      philox(stream, random_tag(PURPOSE_INFERENCE, 1), (uint32_t)probe->scope.observable);
  const RandomBlock own =
      probe->shares ? philox(stream, random_tag(PURPOSE_INFERENCE, 2), (uint32_t)index) : shared;
  for (int k = 0; k < ERROR_TERMS; k++)
    terms[k] = (normal_of(shared.word[k]) + normal_of(own.word[k])) *
               sqrtf((float)(2 * k + 1) / ERROR_TERMS / (probe->shares ? 2 : 4));
}

void blur_mimic(const Inference *inference, Stream stream, const double *places, double law_error,
                const int64_t *sums, float *values) {
  const Observed *observed = &inference->observed;
  Random random = random_sequence(stream, PURPOSE_INFERENCE);
  float errors[MOST_PROBES][ERROR_TERMS];
  double levels[MOST_UNKNOWNS] = {0}, firsts[MOST_PROBES];
  for (int u = inference->sought; u < inference->count; u++)
    levels[u] = range_value(&inference->unknowns[u].range, places[u]);
  for (int p = 0; p < observed->probe_count; p++) {
    draw_error(&observed->probes[p], p, stream, errors[p]);
    firsts[p] = NAN;
  }
  for (int j = 0; j < observed->count; j++) {
    const Measurement *own = &observed->items[j];
    const Noise *noise = &inference->noises[own->scope.observable];
    const float *terms = errors[own->probe];
    const double time = 2 * own->step / observed->last_step - 1, level = levels[noise->unknown],
                 share = levels[inference->sought],
                 absolute = noise->given ? noise->absolute : level * sqrt(1 - share) * noise->size,
                 relative = noise->given ? noise->relative : level * sqrt(share);
    double value = (double)sums[j] * TAP_UNIT / inference->averaged;
    if (isnan(firsts[own->probe])) firsts[own->probe] = value;
    // A count that has hardly moved from its start cannot yet be far off.
    if (own->step > 0)
      value += law_error * MIN(value, fabs(value - firsts[own->probe]) + value / 4) *
               (terms[0] + terms[1] * time + terms[2] * (1.5 * time * time - 0.5));
    values[j] = steadied(value + normal_of(random_word(&random)) *
                                     sqrt(least_variance(inference, own) +
                                          absolute * absolute * own->parts +
                                          relative * relative * value * value / own->parts));
  }
}

Status make_target(Inference *inference) {
  const Observed *observed = &inference->observed;
  Random random = random_sequence((Stream){inference->forecaster.seed, 0, 0}, PURPOSE_INFERENCE);
  ALLOCATE(inference->model->lattice.base.arena, inference->target, observed->count);
  for (int j = 0; j < observed->count; j++)
    inference->target[j] = steadied(observed->items[j].value +
                                    normal_of(random_word(&random)) *
                                        sqrt(least_variance(inference, &observed->items[j])));
  return SDBM_OK;
}

// Some consecutive mimics, whose runs are stepped in one or more batches.
typedef struct {
  const Inference *inference;
  const Tap *taps;
  Forecaster forecaster;
  Mimics *mimics;
  const char *stage;
  int first, count, steps;
  Origin *origins;  // [mimic][observed run]
  int64_t *sums;    // [mimic][measurement]
} Chunk;

static double probe_value(const StochasticModel *model, const Probe *probe, const Totals *totals,
                          const PatchValue *states, int64_t patches, int64_t runs, int64_t run) {
  const int64_t o = probe->scope.observable, counter = o - model->lattice.machine.observable_count;
  double sum = 0;
  if (counter >= 0) return totals->counts[(model->shape.species + counter) * runs + run];
  if (!probe->shares) return totals->counts[o * runs + run];
  states += (run * state_variables(&model->shape) + o) * patches;
  for (int64_t patch = 0; patch < patches; patch++)
    sum += probe->shares[patch] * (float)states[patch].whole;
  return sum;
}

// The batch's runs are counted from the chunk's first.
static void take_tap(const Chunk *chunk, const Tap *tap, int64_t first, int64_t runs,
                     const Totals *totals, const PatchValue *states) {
  const Inference *inference = chunk->inference;
  const Observed *observed = &inference->observed;
  const Measurement *own = &observed->items[tap->measurement];
  for (int64_t mimic = 0; mimic < chunk->count; mimic++) {
    const int64_t begin = (mimic * observed->runs + own->run) * inference->averaged - first;
    for (int64_t run = MAX(begin, 0); run < MIN(begin + inference->averaged, runs); run++)
      chunk->sums[mimic * observed->count + tap->measurement] +=
          (int64_t)(tap->weight / TAP_UNIT *
                        probe_value(inference->model, &observed->probes[own->probe], totals, states,
                                    chunk->forecaster.grid.patches.sites, runs, run) +
                    0.5);
  }
}

static void extend_paths(const Chunk *chunk, int64_t first, const Ensemble *ensemble,
                         const Totals *totals, double *values) {
  const Inference *inference = chunk->inference;
  const int64_t observables = inference->model->lattice.base.record.observables;
  for (int64_t run = 0; run < ensemble->runs; run++) {
    const int64_t path =
        (int64_t)chunk->first * inference->observed.runs + (first + run) / inference->averaged;
    float *row = chunk->mimics->paths + (path * (chunk->steps + 1) + ensemble->step) * observables;
    values_of_run(inference->model, totals, ensemble->runs, run, values);
    for (int o = 0; o < observables; o++) row[o] += (float)(values[o] / inference->averaged);
  }
}

static int next_placed_step(const Chunk *chunk, const Tap *tap) {
  const Observed *observed = &chunk->inference->observed;
  while (tap->step != NOWHERE && !observed->probes[observed->items[tap->measurement].probe].shares)
    tap++;
  return tap->step;
}

static Status run_batch(const Chunk *chunk, int first, int runs) {
  SCOPED_ARENA(arena);
  const Inference *inference = chunk->inference;
  const StochasticModel *model = inference->model;
  const int each = inference->observed.runs * inference->averaged;
  const Tap *tap = chunk->taps;
  PatchValue *states = NULL;
  double *values = NULL;
  RunStarts starts;
  Ensemble *ensemble = NULL;
  ALLOCATE(&arena, states,
           runs * chunk->forecaster.grid.patches.sites * state_variables(&model->shape));
  ALLOCATE(&arena, values, model->lattice.base.record.observables);
  TRY(start_runs(&arena, model, &chunk->forecaster, chunk->origins + first / inference->averaged,
                 inference->averaged, chunk->first * each + first, runs, states, &starts));
  TRY(ensemble_open(&arena, &chunk->forecaster, &starts, &ensemble));
  for (int step = 0, stop = next_placed_step(chunk, tap); step <= chunk->steps; step++) {
    Totals totals;
    if (step % 16 == 0)
      TRY(progress_update(
          &model->lattice.base.request->progress, chunk->stage,
          (chunk->first + (first + (double)runs * step / (chunk->steps + 1)) / each) /
              chunk->mimics->count));
    TRY(ensemble_advance(ensemble, stop == NOWHERE ? chunk->steps : stop, &totals));
    if (step == stop) TRY(ensemble->kind->read(ensemble, false, states));
    for (; tap->step == step; tap++) take_tap(chunk, tap, first, runs, &totals, states);
    if (step == stop) stop = next_placed_step(chunk, tap);
    if (chunk->mimics->paths) extend_paths(chunk, first, ensemble, &totals, values);
  }
  return SDBM_OK;
}

static Status set_origins(Arena *arena, Chunk *chunk) {
  const Inference *inference = chunk->inference;
  const int runs = inference->observed.runs;
  double *ranges = NULL;
  ALLOCATE(arena, chunk->origins, chunk->count * runs);
  ALLOCATE(arena, ranges, chunk->count * MAX_RANGES);
  for (int64_t i = 0; i < chunk->count; i++, ranges += MAX_RANGES) {
    const double *places = chunk->mimics->places + (chunk->first + i) * inference->count;
    Constants constants;
    TRY(constants_at(inference, places, &constants, ranges));
    for (int run = 0; run < runs; run++) {
      Origin *origin = &chunk->origins[i * runs + run];
      *origin = inference->origins[run];
      origin->ranges = ranges;
      TRY(counts_at(arena, inference, places, origin->counts, &origin->placements,
                    origin->placement_count));
    }
  }
  return SDBM_OK;
}

Status run_mimics(const Inference *inference, uint32_t series, int steps, double law_error,
                  const char *stage, Mimics *mimics) {
  SCOPED_ARENA(arena);
  const int64_t size = inference->observed.count,
                each = (int64_t)inference->observed.runs * inference->averaged;
  Tap *taps = NULL;
  TRY(list_taps(&arena, &inference->observed, &taps));
  Chunk chunk = {inference, taps, inference->forecaster, mimics, stage, 0, 0, steps, NULL, NULL};
  chunk.forecaster.series = series;
  if (each * mimics->count > INT32_MAX) return BAD_INPUT("there are too many runs; lower --chains");
  TRY(ensemble_check(&chunk.forecaster, (int)each * mimics->count));
  const int batch = ensemble_batch(&chunk.forecaster, (int)each * mimics->count);
  for (; chunk.first < mimics->count; chunk.first += chunk.count) {
    SCOPED_ARENA(scratch);
    chunk.count = (int)MIN(MAX(batch / each, 1), mimics->count - chunk.first);
    ALLOCATE(&scratch, chunk.sums, chunk.count * size);
    TRY(set_origins(&scratch, &chunk));
    for (int first = 0; first < chunk.count * each; first += batch)
      TRY(run_batch(&chunk, first, (int)MIN(batch, chunk.count * each - first)));
#pragma omp parallel for num_threads(chunk.forecaster.threads)
    for (int64_t i = chunk.first; i < chunk.first + chunk.count; i++)
      blur_mimic(inference, (Stream){chunk.forecaster.seed, (uint32_t)i, series},
                 mimics->places + i * inference->count, law_error,
                 chunk.sums + (i - chunk.first) * size, mimics->values + i * size);
  }
  return SDBM_OK;
}
