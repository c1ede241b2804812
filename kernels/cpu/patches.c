// Shares the cells of a patch step among the threads.
#include <omp.h>
#include <string.h>

#include "cpu/cpu.h"

// Runs of one patch share nothing, so each thread takes its own through all the steps.
static void step_lone_patches(const CpuBackend *cpu, const PatchJob *job, const PatchSet *set) {
  const int64_t row = (int64_t)job->runs * total_count(set->law);
#pragma omp parallel for num_threads(cpu->base.threads) schedule(static)
  for (int64_t cell = 0; cell < set->cells; cell += PATCH_LANES)
    for (int64_t k = 0; k < job->steps; k++)
      cpu->kernels->finish_patches(set, cell, (int)MIN(PATCH_LANES, set->cells - cell),
                                   job->first_step + (uint32_t)k,
                                   job->totals ? job->totals + k * row : NULL);
}

Status cpu_step_patches(Backend *backend, const PatchJob *job) {
  SCOPED_ARENA(arena);
  const CpuBackend *cpu = (CpuBackend *)backend;
  const PatchSet set = patch_set_of(job);
  if (set.grid.patches.sites == 1) {
    step_lone_patches(cpu, job, &set);
    return SDBM_OK;
  }
  const int64_t row = (int64_t)job->runs * total_count(set.law), size = patch_total_size(job),
                spacing = size + WIDEST_VECTOR;
  const int64_t outer = pass_margin(&set, true), inner = pass_margin(&set, false);
  int64_t *partial = NULL;
  ALLOCATE(&arena, partial, spacing * backend->threads);
#pragma omp parallel num_threads(backend->threads) if (set.cells > 4 * (int64_t)PATCH_LANES)
  for (int64_t k = 0; k < job->steps; k++) {
    const uint32_t step = job->first_step + (uint32_t)k;
    int64_t *totals = size ? partial + omp_get_thread_num() * spacing + k * row : NULL;
#pragma omp for schedule(guided, 8)
    for (int64_t cell = outer; cell < (step ? set.cells - outer : 0); cell += PATCH_LANES)
      cpu->kernels->leave_patches(&set, cell, (int)MIN(PATCH_LANES, set.cells - outer - cell),
                                  step);
#pragma omp for schedule(guided, 8)
    for (int64_t cell = inner; cell < set.cells - inner; cell += PATCH_LANES)
      cpu->kernels->finish_patches(&set, cell, (int)MIN(PATCH_LANES, set.cells - inner - cell),
                                   step, totals);
  }
  for (int64_t i = 0; i < size; i++) {
    job->totals[i] = 0;
    for (int thread = 0; thread < backend->threads; thread++)
      job->totals[i] += partial[thread * spacing + i];
  }
  return SDBM_OK;
}
