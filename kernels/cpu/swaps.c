// Shares the Gibbs swaps among the threads, in SIMD batches of patches that go in step.
#include <omp.h>
#include <string.h>

#include "cpu/cpu.h"

enum { LARGEST_BATCHED_PATCH = 1 << 17 };

// A SIMD batch costs as much when half empty, and more with each species and pair. One patch does
// not.
static int64_t fewest_lanes(const SwapSet *set) {
  const PatchGrid *grid = &set->grid;
  if (set->regions || patch_geometry(grid, (Point){{0}}).sites > LARGEST_BATCHED_PATCH)
    return INT64_MAX;
  return 2 + (set->species + set->pair_count) / 4;
}

// Cuts each group into even SIMD batches or single patches. `firsts` gets each group's first SIMD
// batch.
static void cut_batches(const SwapSet *set, const int64_t *order, const PatchGroups *groups,
                        SimdBatch *batches, int64_t firsts[PATCH_GROUPS + 1]) {
  int64_t made = 0;
  for (int group = 0; group < PATCH_GROUPS; group++) {
    const int64_t count = groups->begins[group + 1] - groups->begins[group];
    int64_t parts = (count + PATCH_LANES - 1) / PATCH_LANES;
    if (parts && count / parts < fewest_lanes(set)) parts = count;
    firsts[group] = made;
    for (int64_t part = 0; part < parts; part++)
      batches[made++] = (SimdBatch){order + groups->begins[group] + part * count / parts,
                                    (int)((part + 1) * count / parts - part * count / parts)};
  }
  firsts[PATCH_GROUPS] = made;
}

Status cpu_gibbs_patches(Backend *backend, const SwapJob *job) {
  SCOPED_ARENA(arena);
  const VectorKernels *kernels = ((CpuBackend *)backend)->kernels;
  SwapSet set = job->set;
  const int64_t patches = set.chains * set.grid.patches.sites, weights = patches * set.pair_count;
  int64_t *order = NULL, firsts[PATCH_GROUPS + 1];
  SimdBatch *batches = NULL;
  uint8_t *scratch = NULL;
  ALLOCATE(&arena, order, patches);
  ALLOCATE(&arena, batches, patches);
  const PatchGroups groups = order_patches(&set, order);
  cut_batches(&set, order, &groups, batches, firsts);
  const int64_t bytes = MAX(firsts[PATCH_GROUPS] < patches ? batch_bytes(&set) : 0,
                            swap_scratch_values(&set) * (int64_t)sizeof(PatchValue)),
                spacing = (bytes / WIDEST_VECTOR + 2) * WIDEST_VECTOR;
  const int threads = (int)MIN((int64_t)backend->threads, MAX(firsts[PATCH_GROUPS], 1));
  ALLOCATE(&arena, scratch, spacing * threads + WIDEST_VECTOR);
  scratch += -(uintptr_t)scratch % WIDEST_VECTOR;
  set.lattices = job->lattices->bytes;
  ALLOCATE(&arena, set.weights, weights);
  memcpy(set.weights, job->set.weights, (size_t)weights * sizeof *set.weights);
  for (int sweep = 0; sweep <= job->sweeps; sweep++) {
    for (int pass = 0; pass < sweep_passes(sweep); pass++) {
      if (told_to_stop(&job->cancellation, 0)) return SDBM_OK;
#pragma omp parallel for num_threads(threads) schedule(guided)
      for (int64_t i = firsts[first_group(sweep, pass)]; i < firsts[first_group(sweep, pass + 1)];
           i++) {
        void *own = scratch + omp_get_thread_num() * spacing;
        if (batches[i].count > 1)
          kernels->patches->swap_in_batch(&set, batches[i], sweep, own);
        else
          swap_in_patch(&set, *batches[i].patches, sweep, own);
      }
    }
  }
  return SDBM_OK;
}
