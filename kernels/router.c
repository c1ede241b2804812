#include "router.h"

#include <stdlib.h>
#include <string.h>

#include "rules/phases.h"

// Rough costs in seconds, for one CPU thread. Only the speed of a run depends on them.
static const double GPU_START = 0.7, GPU_CALL = 1e-4, BYTE_MOVED = 1e-10;
static const double SITE_UPDATE = 1e-9, SITE_COUNTED = 3e-10, SITE_PHASE = 1e-8, PATCH_STEP = 2e-7,
                    SITE_SWAP = 3e-9;
// Serial work suits a GPU only when it comes in this many pieces for each CPU thread.
enum { PIECES_A_THREAD = 32, MOST_OPERANDS = 3 + MOST_SHELVES };

typedef enum { ON_CPU, ON_GPU, SIDES } Side;

// What a routed store's `bytes` point to. With neither copy current, it is all zeros.
typedef struct {
  Store copies[SIDES];
  bool current[SIDES];
} Mirror;

typedef struct {
  Backend base;
  Backend *sides[SIDES];
  GpuOpener open;  // NULL once it has been tried.
  void *user;
  double forgone;     // The time that an open GPU would have saved so far.
  int64_t too_large;  // The fewest bytes of operands with which the GPU has run out of memory.
} Router;

// A job's reference to a store, which may be NULL.
typedef struct {
  Store **store;
  bool written;
} Operand;

static Mirror *mirror_of(const Store *store) {
  return (Mirror *)(void *)store->bytes;
}

static Status allocate(UNUSED Backend *backend, UNUSED int64_t size, uint8_t **bytes) {
  Mirror *mirror = calloc(1, sizeof *mirror);
  *bytes = (uint8_t *)mirror;
  return *bytes ? SDBM_OK : FAILED("out of memory");
}

static void release(UNUSED Backend *backend, uint8_t *bytes) {
  Mirror *mirror = (Mirror *)(void *)bytes;
  for (Store *copy = mirror->copies; copy < mirror->copies + SIDES; copy++)
    if (copy->backend) copy->backend->run->release(copy->backend, copy->bytes);
  free(mirror);
}

static Status bring(const Store *store, Side side) {
  Mirror *mirror = mirror_of(store);
  Store *copies = mirror->copies;
  if (!copies[side].backend) {
    Backend *backend = ((Router *)store->backend)->sides[side];
    uint8_t *bytes = NULL;
    TRY(backend->run->allocate(backend, store->size, &bytes));
    copies[side] = (Store){backend, bytes, store->size};
  }
  if (!mirror->current[side] && mirror->current[!side])
    TRY(side == ON_GPU ? store_write(&copies[ON_GPU], 0, copies[ON_CPU].bytes, store->size)
                       : store_read(&copies[ON_GPU], 0, copies[ON_CPU].bytes, store->size));
  mirror->current[side] = true;
  return SDBM_OK;
}

static Status write_bytes(Store *store, int64_t offset, const void *from, int64_t size) {
  Mirror *mirror = mirror_of(store);
  if (!mirror->current[ON_GPU]) TRY(bring(store, ON_CPU));
  for (Side side = 0; side < SIDES; side++)
    if (mirror->current[side]) TRY(store_write(&mirror->copies[side], offset, from, size));
  return SDBM_OK;
}

static Status read_bytes(const Store *store, int64_t offset, void *to, int64_t size) {
  const Mirror *mirror = mirror_of(store);
  const Side side = mirror->current[ON_GPU] && !mirror->current[ON_CPU] ? ON_GPU : ON_CPU;
  TRY(bring(store, side));
  return store_read(&mirror->copies[side], offset, to, size);
}

// Opens the GPU once the time lost without it, with `saving`, passes the time that opening takes.
static bool has_gpu(Router *router, double saving) {
  if (router->open && router->forgone + saving > GPU_START) {
    router->sides[ON_GPU] = router->open(router->user, router->sides[ON_CPU]);
    router->open = NULL;
    if (router->sides[ON_GPU]) router->base.processors = router->sides[ON_GPU]->processors;
  }
  return router->sides[ON_GPU];
}

typedef Status (*Operation)(Backend *backend, const void *job);

// Points the job's operands at one side's copies while it runs there.
static Status run_on(Router *router, Side side, const Operand *operands, int count,
                     Operation operation, const void *job) {
  Store *routed[MOST_OPERANDS];
  for (int i = 0; i < count; i++)
    if ((routed[i] = *operands[i].store)) TRY(bring(routed[i], side));
  for (int i = 0; i < count; i++) {
    if (!routed[i]) continue;
    if (operands[i].written) mirror_of(routed[i])->current[!side] = false;
    *operands[i].store = &mirror_of(routed[i])->copies[side];
  }
  const Status status = operation(router->sides[side], job);
  for (int i = 0; i < count; i++) *operands[i].store = routed[i];
  return status;
}

// `work` is one CPU thread's time for the job, or 0 if the job does not suit a GPU.
static Status route(Backend *backend, double work, const Operand *operands, int count,
                    Operation operation, const void *job) {
  Router *router = (Router *)backend;
  double saving = work / backend->threads - GPU_CALL;
  int64_t bytes = 0;
  for (int i = 0; i < count; i++) {
    const Store *store = *operands[i].store;
    if (!store) continue;
    const bool *current = mirror_of(store)->current;
    bytes += store->size;
    // Data that are only read cross once, and then serve every later job.
    if (operands[i].written || !current[ON_CPU])
      saving += BYTE_MOVED * (double)store->size * (current[ON_GPU] - current[ON_CPU]);
  }
  const bool suits = work > 0 && saving > 0 && bytes < router->too_large;
  if (suits && has_gpu(router, saving)) {
    // The GPU takes all its memory, scratch and local too, before it changes an operand.
    const Status status = run_on(router, ON_GPU, operands, count, operation, job);
    if (status != SDBM_BAD_INPUT) {
      backend->name = router->sides[ON_GPU]->name;
      return status;
    }
    router->too_large = bytes;
  }
  if (suits) router->forgone += saving;
  return run_on(router, ON_CPU, operands, count, operation, job);
}

#define OPERATION(name)                                        \
  static Status do_##name(Backend *backend, const void *job) { \
    return backend->run->name(backend, job);                   \
  }
OPERATION(gibbs)
OPERATION(simulate)
OPERATION(census)
OPERATION(step_patches)
OPERATION(teach_law)
OPERATION(gibbs_patches)

static Status do_gibbs_pair(Backend *backend, const void *jobs) {
  return run_gibbs_pair(backend, jobs);
}

static double if_many(const Backend *backend, int64_t pieces, double work) {
  return pieces >= (int64_t)PIECES_A_THREAD * backend->threads ? work : 0;
}

static double gibbs_work(const GibbsJob *job) {
  return SITE_UPDATE * (double)state_size(job) * job->group_count * job->chains * (job->sweeps + 1);
}

static Status gibbs(Backend *backend, const GibbsJob *given) {
  GibbsJob job = *given;
  Operand operands[] = {{(Store **)&job.data, false}, {&job.states, true}};
  return route(backend, gibbs_work(&job), operands, COUNT_OF(operands), do_gibbs, &job);
}

static Status gibbs_pair(Backend *backend, const GibbsJob given[2]) {
  GibbsJob jobs[2] = {given[0], given[1]};
  Operand operands[] = {{(Store **)&jobs[0].data, false},
                        {&jobs[0].states, true},
                        {(Store **)&jobs[1].data, false},
                        {&jobs[1].states, true}};
  return route(backend, gibbs_work(&jobs[0]) + gibbs_work(&jobs[1]), operands, COUNT_OF(operands),
               do_gibbs_pair, jobs);
}

// A GPU's threads are slow. One runs a serial lattice, or the reactions of any under `retry`.
static double simulation_work(const Backend *backend, const SimulationJob *job) {
  const Network *network = job->network;
  const double work =
      SITE_PHASE * (double)network->geometry.sites * job->trajectories * (job->frames - 1);
  if (!network->serial) return network->retry ? 0 : work * phase_count(network);
  return if_many(backend, job->trajectories / 16, work * network->substeps / 2);
}

static Status simulate(Backend *backend, const SimulationJob *given) {
  SimulationJob job = *given;
  Operand operands[] = {{&job.lattices, true}, {&job.tallies, true}};
  return route(backend, simulation_work(backend, &job), operands, COUNT_OF(operands), do_simulate,
               &job);
}

static BatchSize batch_size(Backend *backend, const SimulationJob *whole) {
  Router *router = (Router *)backend;
  const double work = simulation_work(backend, whole);
  return simulation_batch(router->sides[work > 0 && has_gpu(router, work / backend->threads)],
                          whole);
}

static Status census(Backend *backend, const CensusJob *given) {
  CensusJob job = *given;
  const double work = SITE_COUNTED * (double)job.region.held.sites * job.trajectories * job.frames;
  return route(backend, work, &(Operand){(Store **)&job.lattices, false}, 1, do_census, &job);
}

static Status step_patches(Backend *backend, const PatchJob *given) {
  PatchJob job = *given;
  // A CPU thread takes patches many at a time.
  const double work =
      if_many(backend, job.set.cells / 16, PATCH_STEP * (double)job.set.cells * job.steps);
  return route(backend, work, &(Operand){&job.rows, true}, 1, do_step_patches, &job);
}

static Status teach_law(Backend *backend, const LessonJob *given) {
  LessonJob job = *given;
  Operand operands[MOST_OPERANDS] = {
      {&job.work, true}, {&job.gradients, true}, {&job.learner, true}};
  int count = 3;
  for (int i = 0; i < job.lesson.shelf_count; i++)
    operands[count++] = (Operand){&job.frames[i], false};
  const double work = 3 * PATCH_STEP * (double)job.lesson.part_cells *
                      (job.end_part - job.first_part) * job.batches;
  return route(backend, work, operands, count, do_teach_law, &job);
}

static Status gibbs_patches(Backend *backend, const SwapJob *given) {
  SwapJob job = *given;
  const double work = SITE_SWAP * (double)job.set.grid.lattice.sites * job.set.chains * job.sweeps;
  return route(backend,
               if_many(backend, job.set.chains * job.set.grid.patches.sites / PATCH_COLOURS, work),
               &(Operand){&job.lattices, true}, 1, do_gibbs_patches, &job);
}

static Status ceiling(Backend *backend, Ceiling kind, Store *store) {
  Backend *cpu = ((Router *)backend)->sides[ON_CPU];
  TRY(bring(store, ON_CPU));
  mirror_of(store)->current[ON_GPU] = false;
  return cpu->run->ceiling(cpu, kind, &mirror_of(store)->copies[ON_CPU]);
}

Status router_create(Arena *arena, Backend *cpu, GpuOpener open, void *user, bool at_once,
                     Backend **backend) {
  static const BackendOperations operations = {
      NULL,   allocate,     release,   write_bytes,   read_bytes, gibbs,      simulate,
      census, step_patches, teach_law, gibbs_patches, ceiling,    gibbs_pair, batch_size};
  Router *router = NULL;
  ALLOCATE(arena, router, 1);
  *router = (Router){*cpu, {cpu, NULL}, open, user, 0, INT64_MAX};
  router->base.run = &operations;
  *backend = &router->base;
  if (at_once) has_gpu(router, 2 * GPU_START);
  return SDBM_OK;
}
