// Shares the closure's steps and its training among the threads.
#include <omp.h>
#include <string.h>

#include "base/clones.h"
#include "cpu/cpu.h"
#include "patch_counts.h"
#include "rules/closure/frames.h"
#include "rules/closure/optimizer.h"

// So many cells stay in a core's cache through a step.
enum { TASK_CELLS = 128, SHARED_CELLS = 512 };

typedef struct {
  const CpuBackend *cpu;
  const PatchJob *job;
  PatchSet set;
  float *tape;
  int64_t *totals;
} Worker;

CLONED static void add_totals(const Worker *worker, int k, int64_t begin, int64_t end) {
  const PatchSet *set = &worker->set;
  const PatchJob *job = worker->job;
  const int64_t each = set->cells / job->runs, width = total_count(&set->closure);
  begin = MAX(begin, job->margin);
  end = MIN(end, set->cells - job->margin);
  for (int64_t i = 0; i < width; i++) {
    const PatchValue *row = set->rows + (set->closure.rows.totals + i) * set->stride;
    int64_t *totals = worker->totals + (k * width + i) * job->runs;
    for (int64_t cell = begin; each == 1 && cell < end; cell++) totals[cell] = row[cell].whole;
    for (int64_t run = begin / each; each > 1 && run * each < end; run++) {
      int64_t sum = 0;
      for (int64_t cell = MAX(begin, run * each), stop = MIN(end, (run + 1) * each); cell < stop;
           cell++)
        sum += row[cell].whole;
      totals[run] += sum;
    }
  }
}

static void take_pass(const Worker *worker, int k, int pass, int64_t begin, int64_t size) {
  const int64_t end = MIN(begin + size, padded_cells(worker->set.cells));
  worker->cpu->kernels->patches->step_pass(
      &worker->set, begin, end, worker->job->first_step + (uint32_t)k, pass, worker->tape);
  if (pass == step_passes(&worker->set.closure) - 1) add_totals(worker, k, begin, end);
}

// Runs share nothing, so a thread can take a task of whole runs through all the steps.
static void step_own_runs(const Worker *worker, int64_t task) {
  const Closure *closure = &worker->set.closure;
#pragma omp for schedule(dynamic)
  for (int64_t begin = 0; begin < padded_cells(worker->set.cells); begin += task)
    for (int k = 0; k < worker->job->steps; k++)
      for (int pass = first_pass(closure, worker->job->first_step + (uint32_t)k);
           pass < step_passes(closure); pass++)
        take_pass(worker, k, pass, begin, task);
}

static void step_shared_runs(const Worker *worker) {
  const Closure *closure = &worker->set.closure;
  for (int k = 0; k < worker->job->steps; k++) {
    for (int pass = first_pass(closure, worker->job->first_step + (uint32_t)k);
         pass < step_passes(closure); pass++) {
#pragma omp for schedule(static)
      for (int64_t begin = 0; begin < padded_cells(worker->set.cells); begin += SHARED_CELLS)
        take_pass(worker, k, pass, begin, SHARED_CELLS);
    }
  }
}

static float *aligned_floats(float *floats) {
  return floats + -(uintptr_t)floats % WIDEST_VECTOR / sizeof *floats;
}

Status cpu_step_patches(Backend *backend, const PatchJob *job) {
  SCOPED_ARENA(arena);
  const int64_t each = job->set.cells / job->runs, size = patch_total_size(job),
                tape_size = (int64_t)tape_rows(&job->set.closure) * PATCH_LANES;
  int64_t task = each, *partial = NULL;
  while (task % PATCH_LANES || task < TASK_CELLS) task *= 2;
  const int64_t tasks = (job->set.cells + task - 1) / task;
  const bool own_runs = task <= SHARED_CELLS || tasks % backend->threads == 0 ||
                        tasks > 4 * (int64_t)backend->threads;
  float *tapes = NULL;
  ALLOCATE(&arena, tapes, tape_size * backend->threads + WIDEST_VECTOR);
  if (!own_runs) ALLOCATE(&arena, partial, size * backend->threads);
  if (each > 1) memset(job->totals, 0, (size_t)size * sizeof *job->totals);
#pragma omp parallel num_threads(backend->threads) if (job->set.cells > TASK_CELLS)
  {
    const int thread = omp_get_thread_num();
    const Worker worker = {(CpuBackend *)backend, job, patch_set_of(job),
                           aligned_floats(tapes) + thread * tape_size,
                           own_runs ? job->totals : partial + thread * size};
    if (own_runs)
      step_own_runs(&worker, task);
    else
      step_shared_runs(&worker);
  }
  for (int64_t i = 0; !own_runs && i < size * backend->threads; i++)
    job->totals[i % size] += partial[i];
  return SDBM_OK;
}

Status cpu_record_frames(Backend *backend, const FrameJob *job) {
  SCOPED_ARENA(arena);
  Recording recording = recording_of(job);
  const PatchGrid *grid = &recording.grid;
  const Closure *closure = &recording.set.closure;
  const int64_t patches = grid->patches.sites, runs = recording.set.cells / patches;
  ALLOCATE(&arena, recording.measured, measured_values(&recording));
#pragma omp parallel num_threads(backend->threads)
  {
#pragma omp for schedule(static) collapse(3)
    for (int leap = 0; leap < recording.leaps; leap++) {
      for (int64_t run = 0; run < runs; run++) {
        for (int64_t patch = 0; patch < patches; patch++) {
          int32_t counts[SYMBOLS], bonds[SYMBOLS * SYMBOLS];
          count_species_and_bonds(grid, point_of(&grid->patches, patch),
                                  leap_lattice(&recording, leap, run), closure->species + 1, counts,
                                  bonds);
          for (int i = 0; i < closure->species + closure->pairs; i++)
            put_measured(&recording, leap, run * patches + patch, i, counts, bonds);
        }
      }
    }
#pragma omp for schedule(static)
    for (int64_t cell = 0; cell < padded_cells(recording.set.cells); cell += PATCH_LANES)
      ((CpuBackend *)backend)->kernels->patches->record_cells(&recording, cell);
  }
  return SDBM_OK;
}

Status cpu_fit_closure(Backend *backend, const TrainingJob *job) {
  const VectorKernels *kernels = ((CpuBackend *)backend)->kernels;
  Stratum strata[MOST_STRATA];
  const TrainingStep training = training_of(job, strata);
  const int preconditioners = job->moves ? preconditioner_count(&training.closure) : 0;
#pragma omp parallel num_threads(MIN(backend->threads, training.parts))
  for (uint32_t batch = job->first_batch; batch < job->first_batch + (uint32_t)job->batches;
       batch++) {
#pragma omp for schedule(static)
    for (int part = job->first_part; part < job->end_part; part++)
      kernels->patches->find_gradient(&training, batch, part);
#pragma omp for schedule(static)
    for (int preconditioner = 0; preconditioner < preconditioners; preconditioner++)
      kernels->patches->move_weights(&training, batch, preconditioner);
  }
  return SDBM_OK;
}
