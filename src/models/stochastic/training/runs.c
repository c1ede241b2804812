#include "models/stochastic/training/runs.h"

#include <math.h>
#include <string.h>

#include "base/host.h"
#include "base/ranks.h"

enum { BATCH_BYTES = 16 << 20, MOST_SLOTS = 1024 };

Status run_set_create(Arena *arena, const Workshop *workshop, const System *system,
                      uint32_t first_run, int runs, int steps, RunSet *set) {
  *set = (RunSet){.system = *system, .runs = runs, .steps = steps, .first_run = first_run};
  TRY(require_memory((double)system->geometry.sites * runs, "starting the runs"));
  ALLOCATE(arena, set->starts, system->geometry.sites * runs);
  ALLOCATE(arena, set->ranges, (int64_t)runs * MAX_RANGES);
  for (int64_t run = 0; run < runs; run++)
    draw_ranges(&system->constants, workshop->seed, first_run + (uint32_t)run,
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

// Some frames of some runs. A later batch of the same runs begins with the last frame of the one
// before.
typedef struct {
  const Workshop *workshop;
  const RunSet *set;
  const RunVisitor *visitor;
  SimulationJob job;
  Network shared;
  int first, most_frames;
  uint8_t *lattices;
  int32_t *tallies;
} Batch;

static Status produce(Batch *batch, Vigil *vigil) {
  const RunSet *set = batch->set;
  SimulationJob *job = &batch->job;
  const int64_t sites = set->system.geometry.sites, spacing = sites * job->frames;
  for (int64_t t = 0; set->file && t < job->trajectories; t++)
    TRY(set->file->read(set->file->reader, set->trajectories[batch->first + t],
                        (int)job->first_step, job->frames, batch->lattices + t * spacing));
  if (set->file) return SDBM_OK;
  SCOPED_ARENA(arena);
  TRY(networks_for_job(&arena, &set->system, &batch->shared,
                       set->ranges + (int64_t)batch->first * MAX_RANGES, job));
  for (int64_t t = 0; t < job->trajectories; t++)
    TRY(store_write(job->lattices, t * spacing,
                    job->first_step ? batch->lattices + ((t + 1) * batch->most_frames - 1) * sites
                                    : start_of(set, batch->first + t),
                    sites));
  job->first_trajectory = set->first_run + (uint32_t)batch->first;
  TRY(simulation_run(batch->workshop->backend, job, vigil));
  if (job->tallies) TRY(store_read(job->tallies, 0, batch->tallies, tally_bytes(job)));
  return store_read(job->lattices, 0, batch->lattices, spacing * job->trajectories);
}

static void show(const Batch *batch) {
  const SimulationJob *job = &batch->job;
#pragma omp parallel for num_threads(batch->workshop->threads) schedule(dynamic)
  for (int t = 0; t < job->trajectories; t++)
    for (int64_t frame = job->first_step > 0; frame < job->frames; frame++)
      batch->visitor->see(
          batch->visitor->self, t, batch->first + t, (int)(job->first_step + frame),
          batch->lattices + (t * (int64_t)job->frames + frame) * batch->set->system.geometry.sites,
          job->tallies && frame ? batch->tallies + (t * (int64_t)(job->frames - 1) + frame - 1) *
                                                       tally_size(&job->tally)
                                : NULL);
}

// Gives the number of runs in a batch.
static Status plan_batches(Arena *arena, int own_runs, Batch *batch, int *slots) {
  const RunSet *set = batch->set;
  Backend *backend = batch->workshop->backend;
  SimulationJob *job = &batch->job;
  const int64_t sites = set->system.geometry.sites;
  BatchSize size = {batch->workshop->threads, 0};
  *job = (SimulationJob){.network = &batch->shared,
                         .seed = batch->workshop->seed,
                         .trajectories = own_runs,
                         .frames = set->steps + 1};
  if (!set->file) {
    TRY(network_create(arena, &set->system, ENGINE_SERIAL, &batch->shared));
    size = simulation_batch(backend, job);
    if (batch->visitor->tallied)
      TRY(simulation_tally(arena, &set->system, batch->visitor->tallied, &job->tally));
  }
  const int64_t frame_bytes = sites + 4 * tally_size(&job->tally);
  const int64_t lattices =
      MIN(MAX(BATCH_BYTES, size.bytes / 16) / frame_bytes,
          set->file ? INT32_MAX : steps_between_polls(&set->system, size.trajectories));
  *slots = (int)MAX(1, MIN(MIN(own_runs, MOST_SLOTS),
                           MAX(lattices / job->frames / size.trajectories, 1) * size.trajectories));
  batch->most_frames = (int)MIN(job->frames, MAX(2, lattices / *slots));
  TRY(require_memory(2.0 * (double)frame_bytes * *slots * batch->most_frames,
                     "a lattice of this size"));
  ALLOCATE(arena, batch->lattices, sites * *slots * batch->most_frames);
  if (set->file) return SDBM_OK;
  job->trajectories = *slots;
  job->frames = batch->most_frames;
  TRY(store_create(arena, backend, sites * *slots * batch->most_frames, &job->lattices));
  if (!tally_bytes(job)) return SDBM_OK;
  ALLOCATE(arena, batch->tallies, tally_bytes(job) / 4);
  return store_create(arena, backend, tally_bytes(job), &job->tallies);
}

Status stream_runs(const Workshop *workshop, const RunSet *set, const RunVisitor *visitor) {
  SCOPED_ARENA(arena);
  Batch batch = {.workshop = workshop, .set = set, .visitor = visitor};
  const int begin = (int)share_begin(set->runs, sdbm_rank()),
            end = (int)share_begin(set->runs, sdbm_rank() + 1),
            most = (set->runs + rank_count() - 1) / rank_count();
  int slots = 0;
  TRY(plan_batches(&arena, most, &batch, &slots));
  if (visitor->prepare) TRY(visitor->prepare(visitor->self, &arena, slots));
  // Ranks may have batches of different sizes, and must all look for a wish to stop equally often.
  int frame = 0;
  for (batch.first = begin; ranks_any(batch.first < end);) {
    const double done = batch.first - begin + (double)slots * frame / (set->steps + 1);
    Vigil vigil = {workshop->progress, visitor->stage, fmin(done / most, 1), 0, false};
    TRY(progress_update(workshop->progress, visitor->stage, vigil.fraction));
    batch.job.trajectories = MIN(slots, end - batch.first);
    batch.job.first_step = (uint32_t)frame;
    batch.job.frames = MIN(batch.most_frames, set->steps + 1 - frame);
    if (batch.first < end) TRY(produce(&batch, &vigil));
    TRY(vigil_end(&vigil));
    if (batch.first >= end) continue;
    show(&batch);
    frame += batch.job.frames - 1;
    if (frame < set->steps) continue;
    frame = 0;
    batch.first += slots;
  }
  return SDBM_OK;
}
