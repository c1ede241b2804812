#include "models/stochastic/dataset/dataset.h"

#include <omp.h>

#include "base/ranks.h"
#include "host_random.h"
#include "models/stochastic/dataset/imputing.h"
#include "system/lattice/simulation.h"

enum { HELD_OUT = 16, FEWEST_FRAMES = 16 };

typedef struct {
  const TrainingContext *context;
  const RunSet *runs;
  Terrain terrain;
  FrameJob job;
  Imputer **imputers;  // Of a file: one for each run of a batch.
  int leaps;           // In each run.
  int age, leaps_done;
  int64_t frame_count;
} Collector;

static Status prepare(void *self, Arena *arena, int runs) {
  Collector *collector = self;
  PatchSet *set = &collector->job.recording.set;
  set->stride = row_stride(runs * collector->terrain.grid.patches.sites);
  ALLOCATE(arena, collector->imputers, runs);
  for (int run = 0; collector->runs->file && run < runs; run++)
    TRY(imputer_create(arena, &collector->terrain, &collector->imputers[run]));
  return store_create(arena, collector->context->backend,
                      set->closure.rows.end * set->stride * (int64_t)sizeof(PatchValue),
                      &collector->job.rows);
}

// As [run][setting], for the leap that begins at the collector's age.
static Status find_settings(const Collector *collector, const RunBatch *batch, float *settings) {
  const LearnedClosure *learned = collector->terrain.learned;
  for (int64_t run = 0; learned->closure.settings && run < batch->runs; run++)
    TRY(closure_settings(learned, &collector->runs->system,
                         collector->runs->ranges + (batch->first_run + run) * MAX_RANGES,
                         collector->age, settings + run * learned->closure.settings));
  return SDBM_OK;
}

static Status begin_runs(Collector *collector, const RunBatch *batch) {
  SCOPED_ARENA(arena);
  const Terrain *terrain = &collector->terrain;
  const int threads = MIN(collector->context->threads, batch->runs);
  const int64_t patches = terrain->grid.patches.sites,
                size = state_variables(&terrain->learned->shape) * patches;
  PatchSet *set = &collector->job.recording.set, *own = NULL;
  PatchValue *rows = NULL, *states = NULL;
  float *settings = NULL;
  set->cells = batch->runs * patches;
  collector->age = collector->leaps_done = 0;
  ALLOCATE(&arena, rows, set->closure.rows.end * set->stride);
  ALLOCATE(&arena, states, threads * size);
  ALLOCATE(&arena, own, threads);
  ALLOCATE(&arena, settings, batch->runs * set->closure.settings);
  for (int t = 0; t < threads; t++) TRY(single_run_set(&arena, terrain, &own[t]));
  TRY(find_settings(collector, batch, settings));
#pragma omp parallel for num_threads(threads)
  for (int64_t run = 0; run < batch->runs; run++) {
    PatchSet *start = &own[omp_get_thread_num()];
    PatchValue *state = states + omp_get_thread_num() * size;
    measure_lattice(&terrain->learned->shape, &terrain->grid, true,
                    batch->frames + run * batch->steps * terrain->grid.lattice.sites, state);
    begin_run(terrain, settings + run * set->closure.settings, state, start);
    if (collector->runs->file) imputer_begin(collector->imputers[run], start);
    memcpy(start->rows + set->closure.rows.pairs * patches, state + set->closure.species * patches,
           (size_t)(set->closure.pairs * patches) * sizeof *state);
    for (int row = 0; row < set->closure.rows.mass_action; row++)
      memcpy(rows + row * set->stride + run * patches, start->rows + row * patches,
             (size_t)patches * sizeof *rows);
  }
  return store_write(collector->job.rows, 0, rows, collector->job.rows->size);
}

// The frames are spread evenly over the runs and their leaps. -1 if this one is not kept.
static int32_t frame_for(const Collector *collector, int run) {
  Random random = random_sequence(
      (Stream){collector->context->seed, collector->runs->first_run + (uint32_t)run, 0},
      PURPOSE_BATCH);
  const int64_t leaps = collector->leaps, all = collector->runs->runs * leaps,
                count = collector->frame_count,
                own = run * leaps +
                      ((int64_t)random_index(&random, (uint32_t)leaps) + collector->leaps_done) %
                          leaps,
                index = (int64_t)((__int128)own * count / all);
  if ((__int128)(own + 1) * count / all == index) return -1;
  // Every sixteenth goes to the end, so that those which are held out come from all runs.
  return (int32_t)(index % HELD_OUT == HELD_OUT - 1 ? count - 1 - index / HELD_OUT
                                                    : index - index / HELD_OUT);
}

static Status list_leaps(Arena *arena, Collector *collector, const RunBatch *batch) {
  Recording *recording = &collector->job.recording;
  const Closure *closure = &recording->set.closure;
  const int64_t most = (int64_t)batch->steps * batch->runs;
  int32_t *ends = NULL, *targets = NULL;
  float *settings = NULL;
  ALLOCATE(arena, ends, batch->steps);
  ALLOCATE(arena, targets, most);
  if (has_stimulus(&collector->runs->system.reactions))
    ALLOCATE(arena, settings, most * closure->settings);
  for (recording->leaps = 0;; collector->leaps_done++) {
    const int end = collector->age + step_length(closure->stride, collector->age);
    const int64_t first = (int64_t)recording->leaps * batch->runs;
    if (end >= batch->first_step + batch->steps) break;
    for (int run = 0; run < batch->runs; run++)
      targets[first + run] = frame_for(collector, batch->first_run + run);
    if (settings) TRY(find_settings(collector, batch, settings + first * closure->settings));
    ends[recording->leaps++] = end - batch->first_step;
    collector->age = end;
  }
  recording->steps = batch->steps;
  recording->ends = ends;
  recording->targets = targets;
  recording->settings = settings;
  return SDBM_OK;
}

static Status see(void *self, const RunBatch *batch) {
  SCOPED_ARENA(arena);
  Collector *collector = self;
  const TrainingContext *context = collector->context;
  const PatchGrid *grid = &collector->terrain.grid;
  const int64_t instants = (int64_t)batch->runs * batch->steps,
                size = collector->job.recording.channels * grid->patches.sites;
  float *imputed = NULL;
  if (!batch->first_step) TRY(begin_runs(collector, batch));
  if (!collector->runs->file && !batch->first_step) return SDBM_OK;
  TRY(list_leaps(&arena, collector, batch));
  if (collector->runs->file) ALLOCATE(&arena, imputed, instants * size);
#pragma omp parallel for num_threads(context->threads) schedule(dynamic) if (imputed)
  for (int run = 0; run < batch->runs; run++)
    for (int64_t k = 0, i = (int64_t)run * batch->steps; imputed && k < batch->steps; k++, i++)
      imputer_see(
          collector->imputers[run], batch->frames + i * grid->lattice.sites,
          (Stream){context->seed, collector->runs->first_run + (uint32_t)(batch->first_run + run),
                   (uint32_t)(batch->first_step + k)},
          imputed + i * size);
  FrameJob job = collector->job;
  job.lattices = batch->frame_store;
  job.tallies = batch->tally_store;
  if (!job.lattices) {
    TRY(store_of(&arena, context->backend, batch->frames, instants * grid->lattice.sites,
                 &job.lattices));
    TRY(store_of(&arena, context->backend, imputed ? (const void *)imputed : batch->tallies,
                 instants * size * (int64_t)sizeof(PatchValue), &job.tallies));
  }
  return run_frame_job(context->backend, &job);
}

// Each rank has made the frames of its own runs.
static Status join_ranks(Store *frames) {
  SCOPED_ARENA(arena);
  uint8_t *bytes = NULL;
  ALLOCATE(&arena, bytes, frames->size);
  TRY(store_read(frames, 0, bytes, frames->size));
  ranks_merge(bytes, (size_t)frames->size);
  return store_write(frames, 0, bytes, frames->size);
}

Status dataset_add_runs(Arena *arena, const TrainingContext *context, const LearnedClosure *learned,
                        const RunSet *set, double most_bytes, double weight, Dataset *dataset) {
  SCOPED_ARENA(scratch);
  const Closure *closure = &learned->closure;
  const PatchGrid grid = make_patch_grid(&set->system.geometry, learned->resolution.side);
  const int64_t frame_bytes =
      frame_rows(closure) * grid.patches.sites * (int64_t)sizeof(PatchValue);
  Collector collector = {.context = context, .runs = set};
  Tally tally = {.patches = (int32_t)grid.patches.sites,
                 .reactions = closure->rows.pairs - closure->rows.fired};
  for (int age = 0; (age += step_length(closure->stride, age)) <= set->steps;) collector.leaps++;
  collector.frame_count = (int64_t)fmin(fmax(most_bytes / (double)frame_bytes, FEWEST_FRAMES),
                                        (double)set->runs * collector.leaps);
  if (!collector.frame_count) return SDBM_OK;
  if (!set->file) TRY(simulation_tally(&scratch, &set->system, &grid, &tally));
  TRY(terrain_create(&scratch, learned, &set->system, &grid, &collector.terrain));
  TRY(store_create(arena, context->backend, collector.frame_count * frame_bytes,
                   &collector.job.frames));
  collector.job.recording = (Recording){.set = {.closure = *closure},
                                        .grid = grid,
                                        .channels = (int32_t)(tally_size(&tally) / tally.patches),
                                        .imputed = set->file != NULL,
                                        .rooms_of = learned->rooms_of,
                                        .shares = collector.terrain.shares};
  TRY(stream_set(context, set,
                 (RunReceiver){.every = 1,
                               .tally = &tally,
                               .in_stores = true,
                               .stage = set->file ? "reading data" : "gathering runs",
                               .self = &collector,
                               .prepare = prepare,
                               .see = see}));
  dataset->imputed = set->file != NULL;
  dataset->strata[dataset->count] =
      (Stratum){.grid = grid, .count = (uint32_t)collector.frame_count};
  dataset->weights[dataset->count] = weight;
  dataset->frames[dataset->count++] = collector.job.frames;
  return rank_count() > 1 ? join_ranks(collector.job.frames) : SDBM_OK;
}

Dataset dataset_hold_out(Dataset *dataset) {
  Dataset held = {.imputed = dataset->imputed};
  for (int i = 0; i < dataset->count; i++) {
    Stratum *stratum = &dataset->strata[i];
    const uint32_t count = stratum->count / HELD_OUT;
    if (!count) continue;
    stratum->count -= count;
    held.strata[held.count] =
        (Stratum){.grid = stratum->grid, .first = stratum->count, .count = count};
    held.frames[held.count] = dataset->frames[i];
    held.weights[held.count++] = dataset->weights[i];
  }
  return held;
}

double dataset_cells(const Dataset *dataset) {
  double cells = 0;
  for (int i = 0; i < dataset->count; i++)
    cells += (double)dataset->strata[i].count * (double)dataset->strata[i].grid.patches.sites;
  return cells;
}
