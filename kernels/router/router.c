#include "router/router.h"

#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>

#include "router/tasks.h"

// In seconds. The GPU is opened beside the CPU's work once there is the first amount of that, and
// waited for by a job of the second. Pieces grow until one takes the third.
static const double WORTH_OPENING = 0.25, WORTH_WAITING = 1.5, LONG_PIECE = 0.008;
// Timing takes at most this share of the work, and a trial is taken to cost so much.
static const double TRIAL_SHARE = 0.05, TRIAL_SECONDS = 0.025, BYTE_MOVED = 1e-10;
enum { MOST_RECORDS = 128, FIRST_WIDTH = 1 << 14, FULL_WIDTH = 1 << 26 };

// Of the jobs of one kind and about one extent.
typedef struct {
  JobKind kind;
  int width_class, length_class;
  double each[SIDES];  // Seconds for a unit of work: 0 if unknown, and infinite if it does not fit.
  double spent;
} Record;

typedef enum { CLOSED, OPENING, SETTLED } GpuState;

typedef struct {
  Sides sides;
  RouterHooks hooks;
  GpuState state;
  pthread_t opener;
  atomic_bool opened;
  Backend *gpu;  // The opener's, until it has ended.
  char cause[512];
  double worked, timed;
  Record records[MOST_RECORDS];
  int record_count;
} Router;

static void *open_gpu(void *self) {
  Router *router = self;
  if (router->hooks.open(router->hooks.user, &router->gpu) != SDBM_OK) {
    snprintf(router->cause, sizeof router->cause, "%s", sdbm_last_error());
    router->gpu = NULL;
  }
  router->opened = true;
  return NULL;
}

static void join_opener(void *self) {
  Router *router = self;
  if (router->state == OPENING) pthread_join(router->opener, NULL);
  router->state = SETTLED;
}

// `seconds` is what the CPU would need for the work ahead.
static void expect(Backend *backend, double seconds) {
  Router *router = (Router *)backend;
  if (router->state == CLOSED && router->worked + seconds > WORTH_OPENING &&
      !pthread_create(&router->opener, NULL, open_gpu, router))
    router->state = OPENING;
  if (router->state != OPENING || (!router->opened && seconds < WORTH_WAITING)) return;
  join_opener(router);
  router->sides.sides[ON_GPU] = router->gpu;
  if (router->gpu)
    backend->processors = router->gpu->processors;
  else
    router->hooks.say_why_not(router->hooks.user, router->cause);
}

static Record *record_of(Router *router, const Task *task) {
  const Record wanted = {task->kind,
                         ilogb(task->extent.width + 1),
                         ilogb((double)task->extent.length + 1) / 2,
                         {0, 0},
                         0};
  Record *least_used = router->records;
  for (Record *record = router->records; record < router->records + router->record_count;
       record++) {
    if (record->kind == wanted.kind && record->width_class == wanted.width_class &&
        record->length_class == wanted.length_class)
      return record;
    if (record->spent < least_used->spent) least_used = record;
  }
  Record *record =
      router->record_count < MOST_RECORDS ? &router->records[router->record_count++] : least_used;
  *record = wanted;
  return record;
}

static double work_of(Extent extent) {
  return fmax(extent.width * (double)extent.length, 1);
}

static Status time_task(Router *router, const Task *task, Side side, double *seconds) {
  TRY(bring_operands(&task->call, side));
  const double began = router->hooks.clock();
  const Status status = run_on(&router->sides, &task->call, side);
  *seconds = fmax(router->hooks.clock() - began, 1e-9);
  return status;
}

// A piece runs twice, since the first time allocates memory and loads kernels.
static Status time_piece(Router *router, const Task *task, Side side, Extent *extent,
                         double *seconds) {
  SCOPED_ARENA(arena);
  Task piece;
  TRY(cut_piece(&arena, task, *extent, &piece));
  *extent = piece.extent;
  TRY(time_task(router, &piece, side, seconds));
  return *seconds < 4 * LONG_PIECE || side == ON_GPU ? time_task(router, &piece, side, seconds)
                                                     : SDBM_OK;
}

// Pieces grow in width, which decides whether a GPU is filled, and then in length. The last two
// lengths tell what each turn costs from what the job costs once.
static Status try_side(Router *router, const Task *task, Side side, Record *record) {
  const Extent whole = task->extent;
  Extent asked = {FIRST_WIDTH, 1}, piece = asked, shorter = {0, 0};
  double seconds = 0, earlier = 0;
  for (;;) {
    piece = asked;
    TRY(time_piece(router, task, side, &piece, &seconds));
    const bool widens = !shorter.length && seconds < LONG_PIECE &&
                        piece.width < fmin(whole.width, FULL_WIDTH) && asked.width < whole.width;
    if (widens) {
      asked.width = 8 * fmax(asked.width, piece.width);
      continue;
    }
    if (piece.length >= whole.length || piece.length < asked.length ||
        seconds > LONG_PIECE * (shorter.length ? 1 : 16))
      break;
    shorter = piece;
    earlier = seconds;
    asked.length *= seconds < LONG_PIECE / 4 ? 4 : 2;
  }
  const double mean = seconds / (double)piece.length,
               turn = piece.length > shorter.length
                          ? fmax((seconds - earlier) / (double)(piece.length - shorter.length),
                                 mean / 16)
                          : mean;
  record->each[side] = (seconds + turn * (double)(whole.length - piece.length)) /
                       work_of((Extent){piece.width, whole.length});
  return SDBM_OK;
}

// Bad input from the GPU means that it had no room, and has changed nothing.
static Status try_both(Router *router, const Task *task, Record *record) {
  const double began = router->hooks.clock();
  if (record->each[ON_CPU] == 0) TRY(try_side(router, task, ON_CPU, record));
  const Status status = try_side(router, task, ON_GPU, record);
  if (status == SDBM_BAD_INPUT) record->each[ON_GPU] = INFINITY;
  router->timed += router->hooks.clock() - began;
  return status == SDBM_BAD_INPUT ? SDBM_OK : status;
}

static double seconds_on(const Router *router, const Record *record, const Task *task, Side side) {
  if (record->each[side] == 0)
    return side == ON_CPU ? task->guess / router->sides.base.threads : INFINITY;
  return record->each[side] * work_of(task->extent) +
         BYTE_MOVED * (double)bytes_to_move(&task->call, side);
}

static Status route(Backend *backend, JobKind kind, const void *job) {
  Router *router = (Router *)backend;
  Task task;
  describe_task(kind, job, &task);
  Record *record = record_of(router, &task);
  const double ahead = seconds_on(router, record, &task, ON_CPU);
  expect(backend, ahead);
  if (router->sides.sides[ON_GPU] && record->each[ON_GPU] == 0 &&
      record->spent + ahead > TRIAL_SECONDS &&
      router->timed + TRIAL_SECONDS < TRIAL_SHARE * (router->worked + ahead))
    TRY(try_both(router, &task, record));
  Side side = seconds_on(router, record, &task, ON_GPU) < seconds_on(router, record, &task, ON_CPU);
  double seconds = 0;
  Status status = time_task(router, &task, side, &seconds);
  if (side == ON_GPU && status == SDBM_BAD_INPUT) {
    record->each[ON_GPU] = INFINITY;
    status = time_task(router, &task, side = ON_CPU, &seconds);
  }
  const double each = seconds / work_of(task.extent);
  record->each[side] =
      record->each[side] > 0 ? record->each[side] + (each - record->each[side]) / 4 : each;
  // The CPU's time is counted also where the GPU has saved it, so that other jobs get their trials.
  record->spent += seconds = side == ON_CPU ? seconds : ahead;
  router->worked += seconds;
  if (side == ON_GPU) backend->name = router->gpu->name;
  return status;
}

#define ROUTED(name, Job, kind)                          \
  static Status name(Backend *backend, const Job *job) { \
    return route(backend, kind, job);                    \
  }
ROUTED(gibbs, GibbsJob, GIBBS)
ROUTED(gibbs_pair, GibbsJob, GIBBS_PAIR)
ROUTED(simulate, SimulationJob, LANES)
ROUTED(census, CensusJob, CENSUS)
ROUTED(step_patches, PatchJob, PATCH_STEPS)
ROUTED(record_frames, FrameJob, FRAMES)
ROUTED(fit_closure, TrainingJob, TRAINING)
ROUTED(gibbs_patches, SwapJob, SWAPS)

typedef struct {
  Ceiling kind;
  Store *store;
} CeilingJob;

static Status do_ceiling(Backend *backend, const void *job) {
  const CeilingJob *own = job;
  return backend->run->ceiling(backend, own->kind, own->store);
}

static Status ceiling(Backend *backend, Ceiling kind, Store *store) {
  CeilingJob job = {kind, store};
  const Call call = {do_ceiling, &job, {{&job.store, true}}, 1};
  TRY(bring_operands(&call, ON_CPU));
  return run_on((Sides *)backend, &call, ON_CPU);
}

Status router_create(Arena *arena, Backend *cpu, RouterHooks hooks, bool at_once,
                     Backend **backend) {
  static const BackendOperations operations = {
      NULL,        mirror_allocate, mirror_release, mirror_write, mirror_read,
      gibbs,       simulate,        census,         step_patches, record_frames,
      fit_closure, gibbs_patches,   ceiling,        gibbs_pair,   expect};
  Router *router = NULL;
  ALLOCATE(arena, router, 1);
  router->sides = (Sides){*cpu, {cpu, NULL}};
  router->sides.base.run = &operations;
  router->hooks = hooks;
  *backend = &router->sides.base;
  if (at_once) expect(*backend, 2 * WORTH_WAITING);
  return arena_adopt(arena, router, join_opener);
}
