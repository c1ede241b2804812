// The simulator with the whole grid on one large lattice.
#include <thrust/execution_policy.h>
#include <thrust/remove.h>

#include "cuda/events.cuh"

namespace sdbm {
namespace {

// Rounds keep their counts on the device, and the host looks only after so many.
constexpr int QUEUED_ROUNDS = 12;

struct PhaseLaunch {
  Phase phase;
  Key *keys, *waiting;
  unsigned *counts;  // Of `keys`, and then of `waiting`.
  uint32_t first_tick, end_tick;
};

__global__ void __launch_bounds__(TILE_THREADS) list_events(const PhaseLaunch launch) {
  for (int64_t site = grid_thread(); site < launch.phase.network->geometry.sites;
       site += grid_threads())
    launch.keys[site] = first_event(launch.phase, static_cast<uint32_t>(site));
}

__global__ void __launch_bounds__(TILE_THREADS) claim_events(const PhaseLaunch launch) {
  for (int64_t i = grid_thread(), count = launch.counts[0]; i < count; i += grid_threads())
    claim_sites(launch.phase, launch.keys[i]);
}

// The order of the list is of no account, so what still waits is simply appended.
__global__ void __launch_bounds__(TILE_THREADS, 2) run_events(const PhaseLaunch launch) {
  for (int64_t i = grid_thread(), count = launch.counts[0]; i < count; i += grid_threads()) {
    const Key key = run_if_first(launch.phase, launch.keys[i]);
    if (key != NO_EVENT) launch.waiting[atomicAdd(&launch.counts[1], 1U)] = key;
  }
}

__global__ void __launch_bounds__(TILE_THREADS) count_ticks(const PhaseLaunch launch) {
  const unsigned ticks = warp_sum(own_ticks(launch.phase, grid_thread(), grid_threads()));
  if (threadIdx.x % WARP == 0)
    atomicAdd(reinterpret_cast<unsigned long long *>(launch.counts),
              static_cast<unsigned long long>(ticks));
}

__global__ void __launch_bounds__(TILE_THREADS, 2) retry_in_block(const PhaseLaunch launch) {
  run_retrying_ticks(launch.phase, launch.first_tick, launch.end_tick - launch.first_tick);
}

// Lends Thrust a buffer that lasts, where it would allocate and free in every phase.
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

void run_rounds(Device &device, PhaseLaunch launch, int64_t sites) {
  TemporaryMemory temporary{device.temporary};
  unsigned *const counts = launch.counts;
  device.launch(list_events, device.blocks_for(sites), TILE_THREADS, 0, launch);
  // In place, this has a race in the Thrust of CUDA 12.4 to 12.6. That of 11.8 counts in `int`.
  const int64_t piece = std::min<int64_t>(device.fit_in_launch(1) * device.processors, 1 << 30);
  Key *end = launch.waiting;
  for (int64_t first = 0; first < sites; first += piece)
    end = thrust::remove_copy(thrust::cuda::par(temporary).on(device.stream), launch.keys + first,
                              launch.keys + std::min(first + piece, sites), end, NO_EVENT);
  auto count = static_cast<unsigned>(end - launch.waiting);
  while (count) {
    const unsigned first_counts[QUEUED_ROUNDS + 1] = {count};
    check(cudaMemcpyAsync(counts, first_counts, sizeof first_counts, cudaMemcpyHostToDevice,
                          device.stream),
          "copying to the GPU");
    for (launch.counts = counts; launch.counts < counts + QUEUED_ROUNDS; launch.counts++) {
      std::swap(launch.keys, launch.waiting);
      device.launch(claim_events, device.blocks_for(count), TILE_THREADS, 0, launch);
      device.launch(run_events, device.blocks_for(count), TILE_THREADS, 0, launch);
    }
    count = *static_cast<const unsigned *>(device.fetch(launch.counts, sizeof count));
  }
}

void run_retries(Device &device, PhaseLaunch launch, int64_t sites) {
  device.clear(launch.counts, 8);
  device.launch(count_ticks, device.blocks_for(sites), TILE_THREADS, 0, launch);
  const int64_t ticks = *static_cast<const int64_t *>(device.fetch(launch.counts, 8)),
                most = device.fit_in_launch(CYCLES_A_RETRYING_TICK);
  for (int64_t done = 0; done < ticks; done += most) {
    launch.first_tick = static_cast<uint32_t>(done);
    launch.end_tick = static_cast<uint32_t>(std::min(done + most, ticks));
    device.launch(retry_in_block, 1, TILE_THREADS, RETRY_SHARED_BYTES, launch);
  }
}

}  // namespace

void simulate_on_grid(Device &device, const SimulationJob &job, const Network *network) {
  const int64_t sites = job.network->geometry.sites;
  Key *keys = device.scratch.reserve<Key>(3 * sites);
  unsigned *counts = device.queues[0].sums.reserve<unsigned>(QUEUED_ROUNDS + 1);
  device.temporary.reserve<char>(sites / 16);  // More than Thrust asks for on a large lattice.
  device.clear(keys + sites, 8 * sites, 0xFF);
  for (int64_t index = 0; index < static_cast<int64_t>(job.trajectories) * job.frames; index++) {
    if (index % job.frames == 0) continue;
    const Stream stream = {job.seed,
                           job.first_trajectory + static_cast<uint32_t>(index / job.frames),
                           job.first_step + static_cast<uint32_t>(index % job.frames)};
    const int64_t own = index / job.frames * job.own_networks;
    const Phase first = {
        network + own, job.lattices->bytes + index * sites, keys + sites, stream, 0, 0};
    PhaseLaunch launch = {first, keys, keys + 2 * sites, counts, 0, 0};
    check(cudaMemcpyAsync(launch.phase.lattice, launch.phase.lattice - sites,
                          static_cast<size_t>(sites), cudaMemcpyDeviceToDevice, device.stream),
          "copying a lattice");
    for (int phase = 0; phase < phase_count(job.network + own); phase++) {
      if (told_to_stop(&job.lookout, static_cast<double>(index) / job.trajectories / job.frames))
        return;
      launch.phase.part = phase_part(job.network + own, phase);
      if (job.network->retry && !is_hop_phase(launch.phase.part))
        run_retries(device, launch, sites);
      else
        run_rounds(device, launch, sites);
    }
  }
}

}  // namespace sdbm
