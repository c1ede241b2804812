// The Gibbs sampling of patches, with a thread for each patch.
#include <vector>

#include "cuda/device.cuh"

namespace sdbm {
namespace {

constexpr int PATCH_THREADS = 128;

struct SwapLaunch {
  SwapSet set;
  PatchValue *scratch;  // For each thread.
  const int64_t *patches;
  int64_t count, sweep;
};

__global__ void __launch_bounds__(PATCH_THREADS, 1)
    swap_each_patch(const __grid_constant__ SwapLaunch launch) {
  for (int64_t i = grid_thread(); i < launch.count; i += grid_threads())
    swap_in_patch(&launch.set, launch.patches[i], static_cast<int>(launch.sweep),
                  launch.scratch + grid_thread() * swap_scratch_values(&launch.set));
}

}  // namespace

void run_patch_gibbs(Device &device, const SwapJob &job) {
  SwapLaunch launch = {job.set, nullptr, nullptr, 0, 0};
  const int64_t patches = job.set.chains * job.set.grid.patches.sites,
                weights = patches * job.set.pair_count,
                mapped = job.set.regions ? job.set.grid.lattice.sites : 0,
                homes = mapped ? 2 * job.set.species + 1 : 0;
  const auto blocks_for = [&device](int64_t count) {
    return device.blocks_for(count * (TILE_THREADS / PATCH_THREADS));
  };
  std::vector<int64_t> order(static_cast<size_t>(patches));
  const PatchGroups groups = order_patches(&job.set, order.data());
  launch.scratch = device.scratch.reserve<PatchValue>(
      std::min<int64_t>(patches, int64_t{blocks_for(patches)} * PATCH_THREADS) *
      swap_scratch_values(&job.set));
  Upload upload(device, 4 * (patches * job.set.species + 2 * weights + 2 * job.set.pair_count) +
                            8 * patches + 2 * mapped + homes);
  const int64_t *listed = upload.add(order.data(), patches);
  launch.set.pairs = upload.add(job.set.pairs, job.set.pair_count);
  if (mapped) launch.set.regions = upload.add(job.set.regions, mapped);
  launch.set.homes = mapped ? upload.add(job.set.homes, homes) : nullptr;
  launch.set.lattices = job.lattices->bytes;
  launch.set.counts = upload.add(job.set.counts, patches * job.set.species);
  launch.set.targets = upload.add(job.set.targets, weights);
  launch.set.weights = const_cast<float *>(upload.add(job.set.weights, weights));
  upload.send();
  for (int sweep = 0; sweep <= job.sweeps && !told_to_stop(&job.lookout, 0); sweep++) {
    for (int pass = 0; pass < sweep_passes(sweep); pass++) {
      const int64_t begin = groups.begins[first_group(sweep, pass)];
      launch.patches = listed + begin;
      launch.count = groups.begins[first_group(sweep, pass + 1)] - begin;
      launch.sweep = sweep;
      if (launch.count)
        device.launch(swap_each_patch, blocks_for(launch.count), PATCH_THREADS, 0, launch);
    }
  }
}

}  // namespace sdbm
