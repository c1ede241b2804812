// The simulator with a block for each small trajectory.
#include "cuda/events.cuh"

namespace sdbm {
namespace {

// Shared memory holds the random numbers of `retry`, the network, and if they fit the lattice with
// its keys and claims.
constexpr int64_t FIXED_SHARED_BYTES = RETRY_SHARED_BYTES + round_up(sizeof(Network), 8);

struct TrajectoryLaunch {
  const Network *network;
  uint8_t *lattices;  // At the last frame that is done.
  uint8_t *scratch;
  uint64_t seed;
  uint32_t first_trajectory, first_step;
  int64_t steps, spacing, own_networks;
  Tally tally;  // Of the first step to take.
  int64_t tally_spacing;
};

__host__ __device__ inline int64_t trajectory_bytes(int64_t sites) {
  return round_up(sites * (2 * 8 + 1), 8);
}

DEVICE void run_phase_in_block(const Phase &phase, Key *keys, uint32_t sites) {
  for (uint32_t site = threadIdx.x; site < sites; site += blockDim.x)
    keys[site] = first_event(phase, site);
  for (bool waiting = true; waiting;) {
    for (uint32_t site = threadIdx.x; site < sites; site += blockDim.x)
      if (keys[site] != NO_EVENT) claim_sites(phase, keys[site]);
    __syncthreads();
    waiting = false;
    for (uint32_t site = threadIdx.x; site < sites; site += blockDim.x) {
      if (keys[site] != NO_EVENT) keys[site] = run_if_first(phase, keys[site]);
      waiting = waiting || keys[site] != NO_EVENT;
    }
    waiting = __syncthreads_or(waiting);
  }
}

DEVICE void retry_phase_in_block(const Phase &phase) {
  unsigned *total = reinterpret_cast<unsigned *>(shared_memory());
  if (threadIdx.x == 0) *total = 0;
  __syncthreads();
  const unsigned ticks = warp_sum(own_ticks(phase, threadIdx.x, blockDim.x));
  if (threadIdx.x % WARP == 0) atomicAdd(total, ticks);
  __syncthreads();
  run_retrying_ticks(phase, 0, *total);
  __syncthreads();  // Even with no ticks, all must read the total before the next part clears it.
}

DEVICE const Network *share_network(const Network *network) {
  uint32_t *words = reinterpret_cast<uint32_t *>(shared_memory() + RETRY_SHARED_BYTES);
  for (unsigned i = threadIdx.x; i < sizeof(Network) / sizeof *words; i += blockDim.x)
    words[i] = reinterpret_cast<const uint32_t *>(network)[i];
  __syncthreads();
  return reinterpret_cast<const Network *>(words);
}

// Knowing where the lattice is spares every access a generic address.
template <bool IN_SHARED>
__global__ void __launch_bounds__(TILE_THREADS, 2)
    simulate_in_block(const TrajectoryLaunch launch) {
  const Network *network = share_network(launch.network + blockIdx.x * launch.own_networks);
  const uint32_t sites = static_cast<uint32_t>(network->geometry.sites);
  Key *keys =
      reinterpret_cast<Key *>(IN_SHARED ? shared_memory() + FIXED_SHARED_BYTES
                                        : launch.scratch + blockIdx.x * trajectory_bytes(sites));
  Phase phase = {network,
                 reinterpret_cast<uint8_t *>(keys + 2 * static_cast<int64_t>(sites)),
                 keys + sites,
                 {launch.seed, launch.first_trajectory + blockIdx.x, launch.first_step},
                 0,
                 0,
                 launch.tally};
  if (phase.tally.counts) phase.tally.counts += blockIdx.x * launch.tally_spacing;
  uint8_t *frames = launch.lattices + blockIdx.x * launch.spacing;
  for (uint32_t site = threadIdx.x; site < sites; site += blockDim.x) {
    phase.lattice[site] = frames[site];
    phase.claims[site] = NO_EVENT;
  }
  __syncthreads();
  for (int64_t frame = 1; frame <= launch.steps; frame++) {
    phase.stream.epoch++;
    for (int index = 0; index < phase_count(network); index++) {
      phase.part = phase_part(network, index);
      if (!is_hop_phase(phase.part) && network->retry)
        retry_phase_in_block(phase);
      else
        run_phase_in_block(phase, keys, sites);
    }
    for (uint32_t site = threadIdx.x; site < sites; site += blockDim.x)
      frames[frame * sites + site] = phase.lattice[site];
    if (phase.tally.counts) phase.tally.counts += tally_size(&phase.tally);
  }
}

void run_in_blocks(Device &device, const SimulationJob &job, const Network *network) {
  const int64_t sites = job.network->geometry.sites, bytes = trajectory_bytes(sites);
  const bool in_shared =
      FIXED_SHARED_BYTES + bytes <= static_cast<int64_t>(device.limits.sharedMemPerBlockOptin);
  const int64_t steps_a_processor = device.fit_in_launch(
      sites * phase_count(job.network) * CYCLES_A_RETRYING_TICK / (job.network->retry ? 4 : 16));
  int64_t batch = std::min<int64_t>(
      {job.trajectories, device.limits.maxGridSize[0], steps_a_processor * device.processors});
  if (!in_shared) batch = device.scratch_room(bytes, batch);
  uint8_t *scratch = in_shared ? nullptr : device.scratch.reserve<uint8_t>(batch * bytes);
  const int64_t steps = steps_a_processor / (1 + (batch - 1) / device.processors),
                spacing = job.frames * sites;
  for (int64_t done = 0; done < job.trajectories; done += batch)
    for (int64_t frame = 0; frame + 1 < job.frames; frame += steps)
      device.launch(in_shared ? simulate_in_block<true> : simulate_in_block<false>,
                    static_cast<unsigned>(std::min(batch, job.trajectories - done)),
                    static_cast<int>(std::min<int64_t>(round_up(sites, WARP), TILE_THREADS)),
                    FIXED_SHARED_BYTES + (in_shared ? bytes : 0),
                    TrajectoryLaunch{network + done * job.own_networks,
                                     job.lattices->bytes + done * spacing + frame * sites, scratch,
                                     job.seed, job.first_trajectory + static_cast<uint32_t>(done),
                                     job.first_step + static_cast<uint32_t>(frame),
                                     std::min(steps, job.frames - 1 - frame), spacing,
                                     job.own_networks, tally_of(&job, done, frame + 1),
                                     (job.frames - 1) * tally_size(&job.tally)});
}

}  // namespace

void run_simulation(Device &device, const SimulationJob &given) {
  SimulationJob job = given;
  const int64_t listed_sites = job.tally.patch_of ? job.network->geometry.sites : 0;
  const int64_t networks = job.own_networks ? job.trajectories : 1;
  Upload upload(device, networks * static_cast<int64_t>(sizeof(Network)) + 4 * listed_sites);
  const Network *network = upload.add(job.network, networks);
  if (listed_sites) job.tally.patch_of = upload.add(job.tally.patch_of, listed_sites);
  upload.send();
  if (job.tallies) device.clear(job.tallies->bytes, tally_bytes(&job));
  if (job.network->geometry.sites <= MOST_BLOCK_SITES)
    run_in_blocks(device, job, network);
  else
    simulate_on_grid(device, job, network);
}

}  // namespace sdbm
