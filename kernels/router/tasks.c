#include "router/tasks.h"

#include <math.h>

// Seconds for one unit of width and length. They only say when it is worth opening and timing.
static const double GUESSES[] = {
    [GIBBS] = 6e-10,      [GIBBS_PAIR] = 6e-10, [LANES] = 6e-10,   [CENSUS] = 3e-10,
    [PATCH_STEPS] = 2e-7, [FRAMES] = 5e-10,     [TRAINING] = 6e-7, [SWAPS] = 3e-9};

#define OPERATION(name)                                        \
  static Status do_##name(Backend *backend, const void *job) { \
    return backend->run->name(backend, job);                   \
  }
OPERATION(gibbs)
OPERATION(census)
OPERATION(step_patches)
OPERATION(record_frames)
OPERATION(fit_closure)
OPERATION(gibbs_patches)

// The host's backend fills only the job's own arrays.
static Status do_simulate(Backend *backend, const void *asked) {
  const SimulationJob *job = asked;
  TRY(backend->run->simulate(backend, job));
  if (!job->frame_store || backend != backend->host) return SDBM_OK;
  TRY(store_write(job->frame_store, 0, job->frames,
                  job->runs * kept_frames(job) * job->network->geometry.sites));
  return store_write(job->tally_store, 0, job->tally.counts,
                     job->runs * run_tallies(job) * (int64_t)sizeof *job->tally.counts);
}

static Status do_gibbs_pair(Backend *backend, const void *jobs) {
  return run_gibbs_pair(backend, jobs);
}

static void add_operand(Task *task, Store **store, bool written) {
  task->call.operands[task->call.count++] = (Operand){store, written};
}

static void describe_gibbs(const GibbsJob *jobs, int count, Task *task) {
  double updates = 0;
  task->call.run = count == 2 ? do_gibbs_pair : do_gibbs;
  for (int k = 0; k < count; k++) {
    GibbsJob *job = &task->job.gibbs[k];
    *job = jobs[k];
    add_operand(task, (Store **)&job->data, false);
    add_operand(task, &job->states, true);
    updates += (double)state_size(job) * job->group_count * job->chains * (job->sweeps + 1);
    task->extent.length = MAX(task->extent.length, job->sweeps + 1);
  }
  task->extent.width = updates / (double)task->extent.length;
}

// The turns are substeps.
static void describe_lanes(const SimulationJob *job, Task *task) {
  const LaneGroup *group = job->groups;
  int64_t repeats = 0;
  for (int i = 0; i < group->first_stretches[group->steady ? 1 : job->steps]; i++)
    repeats += group->stretches[i].repeats;
  task->job.lanes = *job;
  task->call.run = do_simulate;
  add_operand(task, &task->job.lanes.frame_store, true);
  add_operand(task, &task->job.lanes.tally_store, true);
  task->extent = (Extent){(double)job->plan->fold.tile.sites * GROUP_LANES * job->group_count,
                          MAX(repeats * (group->steady ? job->steps : 1), 1)};
}

static void describe_frames(const FrameJob *job, Task *task) {
  FrameJob *own = &task->job.frames;
  const Recording *recording = &job->recording;
  *own = *job;
  task->call.run = do_record_frames;
  add_operand(task, &own->rows, true);
  add_operand(task, &own->frames, true);
  add_operand(task, &own->lattices, false);
  add_operand(task, &own->tallies, false);
  task->extent = (Extent){(double)recording->set.cells / (double)recording->grid.patches.sites *
                              (double)recording->grid.lattice.sites * recording->steps,
                          1};
}

static void describe_training(const TrainingJob *job, Task *task) {
  TrainingJob *own = &task->job.training;
  *own = *job;
  task->call.run = do_fit_closure;
  add_operand(task, &own->work, true);
  add_operand(task, &own->gradients, true);
  add_operand(task, &own->optimizer, job->moves);
  for (int i = 0; i < job->training.stratum_count; i++) add_operand(task, &own->frames[i], false);
  task->extent = (Extent){(double)job->training.part_cells * (job->end_part - job->first_part) + 1,
                          job->batches};
}

void describe_task(JobKind kind, const void *job, Task *task) {
  *task = (Task){.kind = kind, .call.job = &task->job};
  if (kind == GIBBS || kind == GIBBS_PAIR) describe_gibbs(job, kind == GIBBS ? 1 : 2, task);
  if (kind == LANES) describe_lanes(job, task);
  if (kind == FRAMES) describe_frames(job, task);
  if (kind == TRAINING) describe_training(job, task);
  if (kind == CENSUS) {
    const CensusJob *census = job;
    task->job.census = *census;
    task->call.run = do_census;
    add_operand(task, (Store **)&task->job.census.lattices, false);
    task->extent =
        (Extent){(double)census->region.held.sites * census->trajectories * census->frames, 1};
  } else if (kind == PATCH_STEPS) {
    task->job.patches = *(const PatchJob *)job;
    task->call.run = do_step_patches;
    add_operand(task, &task->job.patches.rows, true);
    task->extent = (Extent){(double)task->job.patches.set.cells, task->job.patches.steps};
  } else if (kind == SWAPS) {
    const SwapJob *swaps = job;
    task->job.swaps = *swaps;
    task->call.run = do_gibbs_patches;
    add_operand(task, &task->job.swaps.lattices, true);
    task->extent =
        (Extent){(double)swaps->set.grid.lattice.sites * swaps->set.chains, swaps->sweeps + 1};
  }
  task->guess = GUESSES[kind] * task->extent.width * (double)task->extent.length;
}

// Keeps about this share of a count, and gives the share that is still to be taken.
static double keep_share(int *count, double share, int least) {
  const int kept = (int)fmin(fmax(*count * share, least), *count);
  share *= (double)*count / MAX(kept, 1);
  *count = kept;
  return share;
}

// The first slices of a large lattice, as a lattice of their own.
static Region cut_region(const Region *region, double share) {
  enum { FEWEST_SLICES = 8 };
  const Geometry *held = &region->held;
  int32_t sides[3] = {held->size[0], held->size[1], held->size[2]};
  if (share >= 1) return *region;
  keep_share(&sides[held->dims - 1], share, FEWEST_SLICES);
  const Geometry cut = with_sides(held, sides);
  return whole_region(&cut);
}

static void cut_gibbs(double share, int64_t length, GibbsJob *job) {
  share = keep_share(&job->chains, keep_share(&job->group_count, share, 1), 1);
  job->region = cut_region(&job->region, 4 * share);
  job->sweeps = (int)MIN(job->sweeps, length - 1);
  job->start = START_RANDOM;
  job->data = job->states = NULL;
  job->layer_changed = NULL;
  job->cancellation = (Cancellation){0};
}

// One step of the first stretch, repeated.
static Status cut_lanes(Arena *arena, double share, int64_t length, SimulationJob *job) {
  static const int32_t ONE_STRETCH[] = {0, 1};
  LaneGroup *groups = NULL;
  Stretch *stretches = NULL;
  keep_share(&job->group_count, share, 1);
  ALLOCATE(arena, groups, job->group_count);
  ALLOCATE(arena, stretches, job->group_count);
  for (int g = 0; g < job->group_count; g++) {
    groups[g] = job->groups[g];
    stretches[g] = *groups[g].stretches;
    stretches[g].repeats = (int32_t)MIN(length, MAX_PHASES / (stretches[g].parts + 2) + 1);
    groups[g].stretches = &stretches[g];
    groups[g].first_stretches = ONE_STRETCH;
    groups[g].steady = true;
    job->runs = groups[g].first_run + groups[g].runs;
  }
  job->groups = groups;
  job->steps = 1;
  job->pattern_count = 0;
  job->frames = NULL;
  job->tally.counts = NULL;
  job->frame_store = job->tally_store = NULL;
  job->cancellation = (Cancellation){0};
  job->rehearsal = true;
  return SDBM_OK;
}

static Status copy_store(Arena *arena, Store **store) {
  SCOPED_ARENA(scratch);
  const Store *from = *store;
  uint8_t *bytes = NULL;
  ALLOCATE(&scratch, bytes, from->size);
  TRY(store_read(from, 0, bytes, from->size));
  TRY(store_create(arena, from->backend, from->size, store));
  return store_write(*store, 0, bytes, from->size);
}

Status cut_piece(Arena *arena, const Task *task, Extent most, Task *piece) {
  const double share = most.width / task->extent.width;
  const int length = (int)MIN(most.length, task->extent.length);
  AnyJob job = task->job;
  switch (task->kind) {
    case GIBBS_PAIR:
    case GIBBS:
      for (int k = 0; k <= (task->kind == GIBBS_PAIR); k++) cut_gibbs(share, length, &job.gibbs[k]);
      break;
    case LANES:
      TRY(cut_lanes(arena, share, length, &job.lanes));
      break;
    case CENSUS:
      job.census.region = cut_region(
          &job.census.region,
          4 * keep_share(&job.census.frames, keep_share(&job.census.trajectories, share, 1), 1));
      break;
    case PATCH_STEPS:
      job.patches.steps = length;
      TRY(copy_store(arena, &job.patches.rows));
      break;
    case FRAMES:
      TRY(copy_store(arena, &job.frames.rows));
      break;
    case TRAINING:
      job.training.batches = length;
      if (job.training.moves) TRY(copy_store(arena, &job.training.optimizer));
      break;
    case SWAPS:
      keep_share(&job.swaps.set.chains, share, 1);
      job.swaps.sweeps = length - 1;
      job.swaps.cancellation = (Cancellation){0};
  }
  describe_task(task->kind, &job, piece);
  return SDBM_OK;
}
