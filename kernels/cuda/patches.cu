// The patch step and the Gibbs sampling of patches, with a thread for each patch.
#include <cstring>

#include "cuda/device.cuh"
#include "rules/patch_step.h"

namespace sdbm {
namespace {

constexpr int PATCH_THREADS = 128;

struct StepLaunch {
  PatchSet set;
  unsigned long long *totals;  // [step][run][total], or null.
  int64_t runs;
  uint32_t first_step;
  int steps;  // More than one only where patches have no neighbours.
};

__global__ void __launch_bounds__(PATCH_THREADS, 1)
    leave_each_patch(const __grid_constant__ StepLaunch launch) {
  const int64_t margin = pass_margin(&launch.set, true);
  for (int64_t cell = margin + grid_thread(); cell < launch.set.cells - margin;
       cell += grid_threads())
    leave_patches(&launch.set, cell, 1, launch.first_step);
}

__global__ void __launch_bounds__(PATCH_THREADS, 1)
    finish_each_patch(const __grid_constant__ StepLaunch launch) {
  const PatchSet *set = &launch.set;
  const int64_t margin = pass_margin(set, false), end = set->cells - margin,
                width = total_count(set->law);
  // Whole warps go round together, so that one run's lanes can add up before their atomic.
  for (int64_t cell = margin + grid_thread(); cell - threadIdx.x % WARP < end;
       cell += grid_threads()) {
    const int64_t first = cell - threadIdx.x % WARP, run = run_of_cell(set, min(cell, end - 1));
    const bool one_run = set->grid.patches.sites > 1 &&
                         run_of_cell(set, first) == run_of_cell(set, min(first + WARP, end) - 1);
    for (int k = 0; k < launch.steps; k++) {
      int32_t shown[MAX_TOTALS][1];
      if (cell < end)
        finish_step(set, cell, 1, launch.first_step + static_cast<uint32_t>(k), shown);
      for (int64_t i = 0; launch.totals && i < width; i++) {
        unsigned long long *total = launch.totals + (k * launch.runs + run) * width + i;
        const unsigned value = cell < end ? static_cast<unsigned>(shown[i][0]) : 0;
        if (one_run)
          add_across_warp(total, value);
        else if (value)
          add_to_total(total, value);
      }
    }
  }
}

struct SwapLaunch {
  SwapSet set;
  int sweep, colour;
};

__global__ void __launch_bounds__(PATCH_THREADS, 1)
    swap_each_patch(const __grid_constant__ SwapLaunch launch) {
  for (int64_t index = grid_thread(); index < launch.set.chains * launch.set.grid.patches.sites;
       index += grid_threads())
    swap_in_patch(&launch.set, index, launch.sweep, launch.colour);
}

}  // namespace

void run_patch_steps(Device &device, const PatchJob &job) {
  constexpr int64_t CYCLES_A_STEP = 400000;  // Of a block, and on the safe side.
  const int64_t most_steps = device.fit_in_launch(
      CYCLES_A_STEP * (1 + job.set.cells / (8LL * PATCH_THREADS * device.processors)));
  const int64_t size = patch_total_size(&job), row = size / std::max(job.steps, 1);
  StepLaunch launch = {patch_set_of(&job), nullptr, job.runs, job.first_step, 1};
  Upload upload(device, static_cast<int64_t>(sizeof(Law) + job.set.law->terms * sizeof(LawTerm)));
  launch.set.law = upload.add(job.set.law, 1);
  launch.set.terms = upload.add(job.set.terms, job.set.law->terms);
  upload.send();
  unsigned long long *totals = device.queues[0].sums.reserve<unsigned long long>(size + 1);
  device.clear(totals, 8 * size);
  const bool alone = job.set.grid.patches.sites == 1;
  const unsigned blocks = device.blocks_for(job.set.cells * (TILE_THREADS / PATCH_THREADS));
  for (int done = 0; done < job.steps; done += launch.steps) {
    launch.first_step = job.first_step + static_cast<uint32_t>(done);
    launch.steps = alone ? static_cast<int>(std::min<int64_t>(job.steps - done, most_steps)) : 1;
    launch.totals = size ? totals + done * row : nullptr;
    if (!alone && launch.first_step)
      device.launch(leave_each_patch, blocks, PATCH_THREADS, 0, launch);
    device.launch(finish_each_patch, blocks, PATCH_THREADS, 0, launch);
  }
  if (size) std::memcpy(job.totals, device.fetch(totals, 8 * size), static_cast<size_t>(8 * size));
}

void run_patch_gibbs(Device &device, const SwapJob &job) {
  SwapLaunch launch = {job.set, 0, 0};
  const int64_t patches = job.set.chains * job.set.grid.patches.sites,
                weights = patches * symbol_pair_count(job.set.species);
  Upload upload(device, 4 * (patches * job.set.species + 2 * weights));
  launch.set.lattices = job.lattices->bytes;
  launch.set.counts = upload.add(job.set.counts, patches * job.set.species);
  launch.set.targets = upload.add(job.set.targets, weights);
  launch.set.weights = const_cast<float *>(upload.add(job.set.weights, weights));
  upload.send();
  for (; launch.sweep <= job.sweeps; launch.sweep++)
    for (launch.colour = 0; launch.colour < (launch.sweep ? PATCH_COLOURS : 1); launch.colour++)
      device.launch(swap_each_patch, device.blocks_for(patches * (TILE_THREADS / PATCH_THREADS)),
                    PATCH_THREADS, 0, launch);
}

}  // namespace sdbm
