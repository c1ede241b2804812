#include <string.h>

#include "reference/reference.h"
#include "rules/patch_step.h"
#include "store.h"

Status reference_step_patches(UNUSED Backend *backend, const PatchJob *job) {
  const PatchSet set = patch_set_of(job);
  const int64_t width = total_count(set.law), outer = pass_margin(&set, true),
                inner = pass_margin(&set, false);
  if (job->totals) memset(job->totals, 0, (size_t)patch_total_size(job) * sizeof *job->totals);
  for (int64_t k = 0; k < job->steps; k++) {
    const uint32_t step = job->first_step + (uint32_t)k;
    for (int64_t cell = outer; step && set.grid.patches.sites > 1 && cell < set.cells - outer;
         cell++)
      leave_patches(&set, cell, 1, step);
    for (int64_t cell = inner; cell < set.cells - inner; cell++) {
      int32_t shown[MAX_TOTALS][1] = {{0}};
      finish_step(&set, cell, 1, step, shown);
      for (int64_t i = 0; job->totals && i < width; i++)
        job->totals[(k * job->runs + run_of_cell(&set, cell)) * width + i] += shown[i][0];
    }
  }
  return SDBM_OK;
}

// A patch's swaps are serial and hard to vectorise, so the CPU backend shares this with threads.
Status host_gibbs_patches(Backend *backend, const SwapJob *job) {
  SCOPED_ARENA(arena);
  SwapSet set = job->set;
  const int64_t patches = set.chains * set.grid.patches.sites,
                weights = patches * symbol_pair_count(set.species);
  set.lattices = job->lattices->bytes;
  ALLOCATE(&arena, set.weights, weights);
  memcpy(set.weights, job->set.weights, (size_t)weights * sizeof *set.weights);
  for (int sweep = 0; sweep <= job->sweeps; sweep++) {
    for (int colour = 0; colour < (sweep ? PATCH_COLOURS : 1); colour++) {
#pragma omp parallel for num_threads(backend->threads) schedule(guided)
      for (int64_t index = 0; index < patches; index++) swap_in_patch(&set, index, sweep, colour);
    }
  }
  return SDBM_OK;
}
