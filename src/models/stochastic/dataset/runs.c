#include "models/stochastic/dataset/runs.h"

#include <string.h>

#include "base/host.h"

enum { MOST_RUNS_AT_ONCE = 1024, SAMPLED_STARTS = 8 };

Status run_set_create(Arena *arena, const TrainingContext *context, const System *system,
                      uint32_t first_run, int runs, int steps, RunSet *set) {
  *set = (RunSet){.system = *system, .runs = runs, .steps = steps, .first_run = first_run};
  TRY(require_memory((double)system->geometry.sites * runs, "starting the runs"));
  ALLOCATE(arena, set->starts, system->geometry.sites * runs);
  ALLOCATE(arena, set->ranges, (int64_t)runs * MAX_RANGES);
  for (int64_t run = 0; run < runs; run++)
    draw_ranges(&system->constants, context->seed, first_run + (uint32_t)run,
                set->ranges + run * MAX_RANGES);
  return SDBM_OK;
}

RunSet some_runs(const RunSet *set, int first, int count) {
  RunSet some = *set;
  some.runs = count;
  some.ranges += (int64_t)first * MAX_RANGES;
  some.first_run += (uint32_t)first;
  if (set->file)
    some.trajectories += first;
  else
    some.starts = start_of(set, first);
  return some;
}

Status thin_file_runs(Arena *arena, const RunSet *file, int most, RunSet *some) {
  int *trajectories = NULL;
  *some = *file;
  some->runs = MIN(file->runs, MAX(most, 1));
  ALLOCATE(arena, trajectories, some->runs);
  ALLOCATE(arena, some->ranges, (int64_t)some->runs * MAX_RANGES);
  some->trajectories = trajectories;
  for (int64_t run = 0; run < some->runs; run++) {
    const int64_t from = run * file->runs / some->runs;
    trajectories[run] = file->trajectories[from];
    memcpy(some->ranges + run * MAX_RANGES, file->ranges + from * MAX_RANGES,
           MAX_RANGES * sizeof *some->ranges);
  }
  return SDBM_OK;
}

static Status read_run(void *self, int run, int first_frame, int frames, uint8_t *lattices) {
  const RunSet *set = self;
  return set->file->read(set->file->reader, set->trajectories[run], first_frame, frames, lattices);
}

static Status start_runs(void *self, int first, int runs, uint8_t *lattices, double *ranges) {
  const RunSet *set = self;
  memcpy(lattices, start_of(set, first), (size_t)(runs * set->system.geometry.sites));
  memcpy(ranges, set->ranges + (int64_t)first * MAX_RANGES,
         (size_t)runs * MAX_RANGES * sizeof *ranges);
  return SDBM_OK;
}

Status stream_set(const TrainingContext *context, const RunSet *set, RunReceiver receiver) {
  RunSource source = {.geometry = &set->system.geometry,
                      .runs = set->runs,
                      .steps = set->steps,
                      .self = (void *)set,
                      .read = set->file ? read_run : NULL,
                      .start = start_runs,
                      .system = &set->system,
                      .seed = context->seed,
                      .first_number = set->first_run};
  for (int64_t i = 0; !set->file && set->runs && i < SAMPLED_STARTS; i++)
    add_densities(start_of(set, i * set->runs / SAMPLED_STARTS), set->system.geometry.sites,
                  1.0 / SAMPLED_STARTS, source.densities);
  if (receiver.tally && !tally_size(receiver.tally)) receiver.tally = NULL;
  receiver.most_runs = MOST_RUNS_AT_ONCE;
  return stream_runs(context->backend, &source, &receiver, context->progress);
}

typedef struct {
  const RunVisitor *visitor;
  int threads;
  int64_t sites;
} Visit;

static Status show(void *self, const RunBatch *batch) {
  const Visit *visit = self;
  const RunVisitor *visitor = visit->visitor;
#pragma omp parallel for num_threads(visit->threads) schedule(dynamic)
  for (int run = 0; run < batch->runs; run++)
    for (int64_t k = 0, i = (int64_t)run * batch->frame_count; k < batch->frame_count; k++, i++)
      visitor->see(visitor->self, batch->first_run + run,
                   (batch->first_frame + (int)k) * batch->every, batch->frames + i * visit->sites,
                   batch->tallies ? batch->tallies + i * tally_size(visitor->tally) : NULL);
  return SDBM_OK;
}

Status visit_runs(const TrainingContext *context, const RunSet *set, const RunVisitor *visitor) {
  return stream_set(
      context, set,
      (RunReceiver){.every = visitor->every,
                    .tally = visitor->tally,
                    .stage = visitor->stage,
                    .self = &(Visit){visitor, context->threads, set->system.geometry.sites},
                    .see = show});
}
