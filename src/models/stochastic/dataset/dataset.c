#include "models/stochastic/dataset/dataset.h"

#include "base/host.h"
#include "base/ranks.h"
#include "host_random.h"
#include "models/stochastic/dataset/imputing.h"
#include "rules/closure/networks.h"
#include "system/lattice/network.h"

enum { HELD_OUT = 16, FEWEST_FRAMES = 16 };

// One run that is being followed.
typedef struct {
  PatchSet set;
  PatchValue *state;
  Imputer *imputer;
  PatchValue *frame;  // That receives the present step, or NULL.
  int step_end;
  uint32_t turn;  // Counts the closure's steps from a random number.
} Recorder;

typedef struct {
  const TrainingContext *context;
  RunSet runs;
  Terrain terrain;
  float *settings;  // [run][setting]
  bool timed, failed;
  Recorder *recorders;
  int crossers;  // In the tallies of a face.
  int leaps;     // In each run.
  int64_t frame_size, frame_count;
  PatchValue *frames;
} Collector;

static Status prepare(void *self, Arena *arena, int slots) {
  Collector *collector = self;
  const Terrain *terrain = &collector->terrain;
  ALLOCATE(arena, collector->recorders, slots);
  for (Recorder *recorder = collector->recorders; recorder < collector->recorders + slots;
       recorder++) {
    TRY(single_run_set(arena, terrain, &recorder->set));
    ALLOCATE(arena, recorder->state,
             state_variables(&terrain->learned->shape) * terrain->grid.patches.sites);
    if (collector->runs.file) TRY(imputer_create(arena, terrain, &recorder->imputer));
  }
  return SDBM_OK;
}

static void for_each_patch(const PatchSet *set, void (*rule)(const Cells *)) {
  for (int64_t patch = 0; patch < set->cells; patch++) {
    Cells cells;
    open_cells(set, patch, &cells);
    rule(&cells);
  }
}

// The frames are spread evenly over the runs and their steps. NULL if this one is not kept.
static PatchValue *frame_for(const Collector *collector, int run, uint32_t turn) {
  const int64_t all = (int64_t)collector->runs.runs * collector->leaps,
                count = collector->frame_count,
                own = (int64_t)run * collector->leaps + turn % (uint32_t)collector->leaps,
                index = (int64_t)((__int128)own * count / all);
  if ((__int128)(own + 1) * count / all == index) return NULL;
  // Every sixteenth goes to the end, so that those which are held out come from all runs.
  return collector->frames + collector->frame_size * (index % HELD_OUT == HELD_OUT - 1
                                                          ? count - 1 - index / HELD_OUT
                                                          : index - index / HELD_OUT);
}

static void open_step(Collector *collector, int run, int age, Recorder *recorder) {
  PatchSet *set = &recorder->set;
  const Closure *closure = &set->closure;
  const size_t row_bytes = (size_t)set->cells * sizeof(PatchValue);
  recorder->step_end = age + step_length(closure->stride, age);
  recorder->frame = recorder->step_end > collector->runs.steps
                        ? NULL
                        : frame_for(collector, run, recorder->turn++);
  if (collector->timed) {
    float *settings = collector->settings + (int64_t)run * closure->settings;
    if (closure_settings(collector->terrain.learned, &collector->runs.system,
                         collector->runs.ranges + (int64_t)run * MAX_RANGES, age,
                         settings) != SDBM_OK)
      __atomic_store_n(&collector->failed, true, __ATOMIC_RELAXED);
    put_settings(&collector->terrain, settings, set);
  }
  for_each_patch(set, describe_patches);
  for_each_patch(set, remember_start);
  memset(set->rows + closure->rows.fired * set->cells, 0,
         (size_t)(closure->rows.pairs - closure->rows.fired) * row_bytes);
  if (!recorder->frame) return;
  memcpy(recorder->frame, set->rows + set->cells, (size_t)state_rows(closure) * row_bytes);
  memcpy(recorder->frame + (frame_rows(closure) - closure->pairs) * set->cells,
         recorder->state + closure->species * set->cells, (size_t)closure->pairs * row_bytes);
}

// The simulator counts an exchange among the crossings of its two species too.
static void add_tallies(const int32_t *tallies, int crossers, PatchSet *set) {
  const Closure *closure = &set->closure;
  const Mover *movers = closure->mover;
  const int plain = closure->hoppers - closure->exchanges;
  PatchValue *fired = set->rows + closure->rows.fired * set->cells,
             *flow = set->rows + closure->rows.flows * set->cells;
  for (int64_t i = 0; i < closure->reactions * set->cells; i++) fired[i].real += (float)tallies[i];
  for (int i = 0; set->cells > 1 && i < closure->dims * closure->movers; i++, flow += set->cells) {
    const int m = i % closure->movers, symbol = movers[m].symbol;
    const int32_t *face =
        tallies + (closure->reactions + i / closure->movers * crossers) * set->cells;
    for (int k = 0; k < closure->movers; k++) {
      const int sign = m < plain && movers[k].partner
                           ? (movers[k].partner == symbol) - (movers[k].symbol == symbol)
                           : k == m;
      for (int64_t patch = 0; sign && patch < set->cells; patch++)
        flow[patch].real += (float)(sign * face[movers[k].crosser * set->cells + patch]);
    }
  }
}

static void close_step(const LearnedClosure *learned, Recorder *recorder) {
  PatchSet *set = &recorder->set;
  const Closure *closure = &set->closure;
  if (recorder->frame)
    memcpy(recorder->frame + state_rows(closure) * set->cells,
           set->rows + closure->rows.fired * set->cells,
           (size_t)((closure->rows.pairs - closure->rows.fired) * set->cells) * sizeof(PatchValue));
  put_counts(learned, recorder->state, set);
  for (int64_t patch = 0; patch < set->cells; patch++) {
    Cells cells;
    open_cells(set, patch, &cells);
    remember_end(&cells);
  }
}

static void see(void *self, int slot, int run, int frame, const uint8_t *lattice,
                const int32_t *tallies) {
  Collector *collector = self;
  const Terrain *terrain = &collector->terrain;
  Recorder *recorder = &collector->recorders[slot];
  const Stream stream = {collector->context->seed, collector->runs.first_run + (uint32_t)run,
                         (uint32_t)frame};
  const bool ends_step = frame && frame == recorder->step_end;
  if (tallies) add_tallies(tallies, collector->crossers, &recorder->set);
  if (!frame || ends_step || recorder->imputer)
    measure_lattice(&terrain->learned->shape, &terrain->grid, !frame, lattice, recorder->state);
  if (!frame) {
    Random random = random_sequence(stream, PURPOSE_BATCH);
    recorder->turn = random_index(&random, (uint32_t)collector->leaps);
    begin_run(terrain, collector->settings + (int64_t)run * recorder->set.closure.settings,
              recorder->state, &recorder->set);
  }
  if (recorder->imputer)
    imputer_see(recorder->imputer, lattice, recorder->state, stream, ends_step, &recorder->set);
  if (ends_step) close_step(terrain->learned, recorder);
  if (!frame || ends_step) open_step(collector, run, frame, recorder);
}

static Status record_runs(Arena *arena, Collector *collector) {
  const LearnedClosure *learned = collector->terrain.learned;
  const RunSet *set = &collector->runs;
  ALLOCATE(arena, collector->settings, (int64_t)set->runs * learned->closure.settings);
  for (int64_t run = 0; learned->closure.settings && run < set->runs; run++)
    TRY(closure_settings(learned, &set->system, set->ranges + run * MAX_RANGES, 0,
                         collector->settings + run * learned->closure.settings));
  TRY(visit_runs(collector->context, set,
                 &(RunVisitor){prepare, see, collector, &collector->terrain.grid,
                               set->file ? "reading data" : "gathering runs", 1}));
  return collector->failed ? FAILED("out of memory for the stimulus") : SDBM_OK;
}

Status dataset_add_runs(Arena *arena, const TrainingContext *context, const LearnedClosure *learned,
                        const RunSet *set, double most_bytes, double weight, Dataset *dataset) {
  SCOPED_ARENA(scratch);
  const Closure *closure = &learned->closure;
  const PatchGrid grid = make_patch_grid(&set->system.geometry, learned->resolution.side);
  Collector collector = {
      .context = context,
      .runs = *set,
      .timed = has_stimulus(&set->system.reactions),
      .crossers = closure->species + reaching_reactions(&learned->system, closure->reactions),
      .frame_size = frame_rows(closure) * grid.patches.sites};
  const int64_t frame_bytes = collector.frame_size * (int64_t)sizeof(PatchValue);
  for (int age = 0; (age += step_length(closure->stride, age)) <= set->steps;) collector.leaps++;
  collector.frame_count = (int64_t)fmin(fmax(most_bytes / (double)frame_bytes, FEWEST_FRAMES),
                                        (double)set->runs * collector.leaps);
  const int64_t bytes = collector.frame_count * frame_bytes;
  if (!bytes) return SDBM_OK;
  TRY(require_memory(2 * (double)bytes, "keeping the runs' patches"));
  ALLOCATE(&scratch, collector.frames, collector.frame_count * collector.frame_size);
  TRY(terrain_create(&scratch, learned, &set->system, &grid, &collector.terrain));
  TRY(record_runs(&scratch, &collector));
  ranks_merge(collector.frames, (size_t)bytes);
  const int index = dataset->count++;
  dataset->imputed = set->file != NULL;
  dataset->strata[index] = (Stratum){.grid = grid, .count = (uint32_t)collector.frame_count};
  dataset->weights[index] = weight;
  TRY(store_create(arena, context->backend, bytes, &dataset->frames[index]));
  return store_write(dataset->frames[index], 0, collector.frames, bytes);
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
