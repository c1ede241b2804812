// The Gibbs sampling of patches, with a thread for each patch.
#include "cuda/device.cuh"

namespace sdbm {
namespace {

constexpr int PATCH_THREADS = 128;

struct SwapLaunch {
  SwapSet set;
  PatchValue *scratch;  // For each thread.
  int sweep, colour;
};

__global__ void __launch_bounds__(PATCH_THREADS, 1)
    swap_each_patch(const __grid_constant__ SwapLaunch launch) {
  for (int64_t index = grid_thread(); index < launch.set.chains * launch.set.grid.patches.sites;
       index += grid_threads())
    swap_in_patch(&launch.set, index, launch.sweep, launch.colour,
                  launch.scratch + grid_thread() * swap_scratch_values(&launch.set));
}

}  // namespace

void run_patch_gibbs(Device &device, const SwapJob &job) {
  SwapLaunch launch = {job.set, nullptr, 0, 0};
  const int64_t patches = job.set.chains * job.set.grid.patches.sites,
                weights = patches * job.set.pair_count,
                mapped = job.set.regions ? job.set.grid.lattice.sites : 0,
                homes = mapped ? 2 * job.set.species + 1 : 0;
  const unsigned blocks = device.blocks_for(patches * (TILE_THREADS / PATCH_THREADS));
  launch.scratch = device.scratch.reserve<PatchValue>(
      std::min<int64_t>(patches, int64_t{blocks} * PATCH_THREADS) * swap_scratch_values(&job.set));
  Upload upload(device, 4 * (patches * job.set.species + 2 * weights + 2 * job.set.pair_count) +
                            2 * mapped + homes);
  launch.set.pairs = upload.add(job.set.pairs, job.set.pair_count);
  if (mapped) launch.set.regions = upload.add(job.set.regions, mapped);
  launch.set.homes = mapped ? upload.add(job.set.homes, homes) : nullptr;
  launch.set.lattices = job.lattices->bytes;
  launch.set.counts = upload.add(job.set.counts, patches * job.set.species);
  launch.set.targets = upload.add(job.set.targets, weights);
  launch.set.weights = const_cast<float *>(upload.add(job.set.weights, weights));
  upload.send();
  for (; launch.sweep <= job.sweeps; launch.sweep++)
    for (launch.colour = 0; launch.colour < (launch.sweep ? PATCH_COLOURS : 1); launch.colour++)
      device.launch(swap_each_patch, blocks, PATCH_THREADS, 0, launch);
}

}  // namespace sdbm
