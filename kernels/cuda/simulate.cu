// The simulator: a block for each small trajectory, or the whole grid on a large one.
#include <thrust/execution_policy.h>
#include <thrust/remove.h>
#include <thrust/sort.h>

#include "cuda/events.cuh"

namespace sdbm {
namespace {

constexpr int64_t MOST_BLOCK_SITES = 1 << 16;
constexpr int64_t SERIAL_TAIL = 32;  // So few events are not worth another round of launches.

struct TrajectoryLaunch {
  const Network *network;
  uint8_t *lattices;
  uint8_t *scratch;  // Null when a trajectory's keys, claims and lattice fit in shared memory.
  uint64_t seed;
  uint32_t first_trajectory, first_step;
  int64_t frames, own_networks;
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

__global__ void __launch_bounds__(TILE_THREADS, 2)
    simulate_in_block(const TrajectoryLaunch launch) {
  const Network *network = launch.network + blockIdx.x * launch.own_networks;
  const uint32_t sites = static_cast<uint32_t>(network->geometry.sites);
  Key *keys =
      reinterpret_cast<Key *>(launch.scratch ? launch.scratch + blockIdx.x * trajectory_bytes(sites)
                                             : shared_memory() + RETRY_SHARED_BYTES);
  Phase phase = {network,
                 reinterpret_cast<uint8_t *>(keys + 2 * static_cast<int64_t>(sites)),
                 keys + sites,
                 {launch.seed, launch.first_trajectory + blockIdx.x, launch.first_step},
                 0,
                 0};
  uint8_t *frames = launch.lattices + blockIdx.x * launch.frames * sites;
  for (uint32_t site = threadIdx.x; site < sites; site += blockDim.x) {
    phase.lattice[site] = frames[site];
    phase.claims[site] = NO_EVENT;
  }
  __syncthreads();
  for (int64_t frame = 1; frame < launch.frames; frame++) {
    phase.stream.epoch++;
    for (int index = 0; index < phase_count(network); index++) {
      phase.part = phase_part(network, index);
      if (!is_hop_phase(phase.part) && network->retry)
        run_retrying_ticks(phase);
      else
        run_phase_in_block(phase, keys, sites);
    }
    for (uint32_t site = threadIdx.x; site < sites; site += blockDim.x)
      frames[frame * sites + site] = phase.lattice[site];
  }
}

void run_in_blocks(Device &device, const SimulationJob &job, const Network *network) {
  const int64_t sites = job.network->geometry.sites, bytes = trajectory_bytes(sites);
  const bool in_shared =
      RETRY_SHARED_BYTES + bytes <= static_cast<int64_t>(device.limits.sharedMemPerBlockOptin);
  int64_t batch = std::min(job.trajectories, device.limits.maxGridSize[0]);
  if (!in_shared) batch = device.scratch_room(bytes, batch);
  uint8_t *scratch = in_shared ? nullptr : device.scratch.reserve<uint8_t>(batch * bytes);
  for (int64_t done = 0; done < job.trajectories; done += batch)
    device.launch(simulate_in_block,
                  static_cast<unsigned>(std::min(batch, job.trajectories - done)),
                  static_cast<int>(std::min<int64_t>(round_up(sites, WARP), TILE_THREADS)),
                  RETRY_SHARED_BYTES + (in_shared ? bytes : 0),
                  TrajectoryLaunch{network + done * job.own_networks,
                                   job.lattices->bytes + done * job.frames * sites, scratch,
                                   job.seed, job.first_trajectory + static_cast<uint32_t>(done),
                                   job.first_step, job.frames, job.own_networks});
}

struct PhaseLaunch {
  Phase phase;
  Key *keys;
  int64_t count;
};

__global__ void __launch_bounds__(TILE_THREADS) list_events(const PhaseLaunch launch) {
  for (int64_t site = grid_thread(); site < launch.count; site += grid_threads())
    launch.keys[site] = first_event(launch.phase, static_cast<uint32_t>(site));
}

__global__ void __launch_bounds__(TILE_THREADS) claim_events(const PhaseLaunch launch) {
  for (int64_t i = grid_thread(); i < launch.count; i += grid_threads())
    claim_sites(launch.phase, launch.keys[i]);
}

__global__ void __launch_bounds__(TILE_THREADS, 2) run_events(const PhaseLaunch launch) {
  for (int64_t i = grid_thread(); i < launch.count; i += grid_threads())
    launch.keys[i] = run_if_first(launch.phase, launch.keys[i]);
}

// One thread runs sorted keys, putting each site's next tick in its place among them.
__global__ void run_sorted_events(const PhaseLaunch launch) {
  for (int64_t i = 0; i < launch.count;) {
    const Key next = run_event(launch.phase, event_of(launch.phase, launch.keys[i]));
    if (next == NO_EVENT) {
      i++;
      continue;
    }
    int64_t place = i;
    for (; place + 1 < launch.count && launch.keys[place + 1] < next; place++)
      launch.keys[place] = launch.keys[place + 1];
    launch.keys[place] = next;
  }
}

__global__ void __launch_bounds__(TILE_THREADS, 2) retry_in_block(const PhaseLaunch launch) {
  run_retrying_ticks(launch.phase);
}

// Lends Thrust a buffer that lasts, where it would allocate and free in every round.
struct TemporaryMemory {
  using value_type = char;
  Buffer &buffer;
  char *lent = nullptr;

  char *allocate(std::ptrdiff_t bytes) {
    return lent ? static_cast<char *>(allocate_on_device(bytes))
                : lent = buffer.reserve<char>(bytes);
  }
  void deallocate(char *memory, size_t) {
    if (memory == lent)
      lent = nullptr;
    else
      cudaFree(memory);  // Called from destructors; a failure shows at the next checked call.
  }
};

void run_phase_on_grid(Device &device, PhaseLaunch launch, Key *spare) {
  TemporaryMemory temporary{device.temporary};
  device.launch(list_events, device.blocks_for(launch.count), TILE_THREADS, 0, launch);
  while (true) {
    // In place, this has a race in the Thrust of CUDA 12.4 to 12.6.
    launch.count = thrust::remove_copy(thrust::cuda::par(temporary).on(device.stream), launch.keys,
                                       launch.keys + launch.count, spare, NO_EVENT) -
                   spare;
    std::swap(launch.keys, spare);
    if (launch.count <= SERIAL_TAIL) break;
    device.launch(claim_events, device.blocks_for(launch.count), TILE_THREADS, 0, launch);
    device.launch(run_events, device.blocks_for(launch.count), TILE_THREADS, 0, launch);
  }
  thrust::sort(thrust::cuda::par(temporary).on(device.stream), launch.keys,
               launch.keys + launch.count);
  device.launch(run_sorted_events, 1, 1, 0, launch);
}

void run_on_grid(Device &device, const SimulationJob &job, const Network *network) {
  const int64_t sites = job.network->geometry.sites;
  Key *keys = device.scratch.reserve<Key>(3 * sites);
  check(cudaMemsetAsync(keys + sites, 0xFF, static_cast<size_t>(8 * sites), device.stream),
        "clearing memory");
  for (int64_t index = 0; index < static_cast<int64_t>(job.trajectories) * job.frames; index++) {
    if (index % job.frames == 0) continue;
    const Stream stream = {job.seed,
                           job.first_trajectory + static_cast<uint32_t>(index / job.frames),
                           job.first_step + static_cast<uint32_t>(index % job.frames)};
    const int64_t own = index / job.frames * job.own_networks;
    PhaseLaunch launch = {
        {network + own, job.lattices->bytes + index * sites, keys + sites, stream, 0, 0},
        keys,
        sites};
    check(cudaMemcpyAsync(launch.phase.lattice, launch.phase.lattice - sites,
                          static_cast<size_t>(sites), cudaMemcpyDeviceToDevice, device.stream),
          "copying a lattice");
    for (int phase = 0; phase < phase_count(job.network + own); phase++) {
      launch.phase.part = phase_part(job.network + own, phase);
      if (job.network->retry && !is_hop_phase(launch.phase.part))
        device.launch(retry_in_block, 1, TILE_THREADS, RETRY_SHARED_BYTES, launch);
      else
        run_phase_on_grid(device, launch, keys + 2 * sites);
    }
  }
}

}  // namespace

void run_simulation(Device &device, const SimulationJob &job) {
  const int64_t networks = job.own_networks ? job.trajectories : 1;
  Upload upload(device, networks * static_cast<int64_t>(sizeof(Network)));
  const Network *network = upload.add(job.network, networks);
  upload.send();
  if (job.network->geometry.sites <= MOST_BLOCK_SITES)
    run_in_blocks(device, job, network);
  else
    run_on_grid(device, job, network);
}

}  // namespace sdbm
