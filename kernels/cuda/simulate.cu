// Brings a simulation's tables to the device, and runs serial lattices with a thread each.
#include <vector>

#include "cuda/device.cuh"
#include "serial_job.h"

namespace sdbm {
namespace {

constexpr int64_t CYCLES_A_HOP = 4000;  // A chain of loads from global memory, on the safe side.

struct SerialLaunch {
  SerialJob job;
  uint8_t *scratch;
  unsigned *unfinished;
  int64_t first, count, bytes, effort;
};

__global__ void __launch_bounds__(WARP, 1)
    advance_runs(const __grid_constant__ SerialLaunch launch) {
  for (int64_t index = grid_thread(); index < launch.count; index += grid_threads()) {
    SerialRun run;
    open_serial_run(&launch.job, launch.first + index, launch.scratch + index * launch.bytes, &run);
    if (!advance_serially(&run, launch.effort)) atomicAdd(launch.unfinished, 1U);
  }
}

void simulate_serially(Device &device, const SimulationJob &job, const SerialJob &on_device) {
  constexpr int64_t WARPS_A_PROCESSOR = 8;  // So many run side by side at any count of registers.
  const int64_t bytes = serial_bytes(job.network->geometry.sites),
                batch = device.scratch_room(bytes, job.trajectories);
  const int64_t blocks =
      std::min<int64_t>({round_up(batch, WARP) / WARP, device.limits.maxGridSize[0],
                         WARPS_A_PROCESSOR * device.processors});
  SerialLaunch launch = {on_device,
                         device.scratch.reserve<uint8_t>(batch * bytes),
                         device.queues[0].sums.reserve<unsigned>(1),
                         0,
                         0,
                         bytes,
                         device.fit_in_launch(CYCLES_A_HOP * (1 + (batch - 1) / (blocks * WARP)))};
  for (; launch.first < job.trajectories; launch.first += batch) {
    launch.count = std::min(batch, job.trajectories - launch.first);
    device.clear(launch.scratch, launch.count * bytes);
    do {
      if (told_to_stop(&job.lookout, static_cast<double>(launch.first) / job.trajectories)) return;
      device.clear(launch.unfinished, sizeof(unsigned));
      device.launch(advance_runs, static_cast<unsigned>(blocks), WARP, 0, launch);
    } while (*static_cast<const unsigned *>(device.fetch(launch.unfinished, sizeof(unsigned))));
  }
}

// Calls `move` with each table's pointer and length.
template <class Move>
void for_each_table(std::vector<Network> &networks, Tally &tally, Move move) {
  const int64_t sites = networks[0].geometry.sites, symbols = networks[0].species + 1;
  SiteMap map = networks[0].sites;
  if (tally.patch_of) move(tally.patch_of, sites);
  if (map.edges) move(map.edges, sites);
  if (map.steps) move(map.steps, EDGE_CLASSES * HEADINGS);
  if (map.regions) move(map.regions, sites);
  if (map.eases) move(map.eases, map.rims * sites * 6);
  for (Network &network : networks) {
    network.sites = map;
    move(network.symbols, symbols);
    move(network.meeting, symbols * symbols);
    move(network.outcomes, network.outcome_count);
    move(network.rates, network.rate_count);
  }
}

}  // namespace

void run_simulation(Device &device, const SimulationJob &job) {
  std::vector<Network> networks(job.network,
                                job.network + (job.own_networks ? job.trajectories : 1));
  SerialJob on_device = serial_job(&job);
  const auto count = static_cast<int64_t>(networks.size());
  int64_t bytes = count * static_cast<int64_t>(sizeof(Network));
  for_each_table(networks, on_device.tally, [&](const auto *table, int64_t length) {
    bytes += round_up(length * static_cast<int64_t>(sizeof *table), 16);
  });
  Upload upload(device, bytes);
  for_each_table(networks, on_device.tally,
                 [&](const auto *&table, int64_t length) { table = upload.add(table, length); });
  on_device.networks = upload.add(networks.data(), count);
  upload.send();
  if (job.network->serial)
    simulate_serially(device, job, on_device);
  else
    simulate_on_grid(device, job, on_device.networks);
}

}  // namespace sdbm
