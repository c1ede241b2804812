// Brings a job of lanes to the device, and queues all of its steps without waiting for any.
#include <cmath>
#include <vector>

#include "cuda/lane_kernels.cuh"

namespace sdbm {
namespace {

// The job's tables, with the pointers that they will have on the device.
struct Tables {
  Network network;
  LanePlan plan;
  std::vector<LaneGroup> groups;
};

// Calls `move` with each table's pointer and length.
template <class Move>
void for_each_table(const SimulationJob &job, Tables &tables, SimulationJob &on_device, Move move) {
  Network &network = tables.network;
  LanePlan &plan = tables.plan;
  const int64_t symbols = network.species + 1, positions = plan.fold.tile.sites;
  move(network.symbols, symbols);
  move(network.meeting, symbols * symbols);
  move(network.triggers, symbols * symbols);
  move(network.outcomes, network.outcome_count);
  move(network.reservoirs, network.reservoir_count);
  move(plan.locales, plan.locale_count);
  move(plan.locale_of, positions);
  move(plan.maps, positions * plan.map_count);
  move(plan.lanes, GROUP_LANES);
  if (plan.offsets) move(plan.offsets, positions);
  move(plan.chances, network.outcome_count);
  move(plan.sets, plan.set_count);
  move(plan.pairs, 2 * plan.pair_count);
  move(on_device.patterns, job.pattern_count);
  if (job.tally.patch_of) move(on_device.tally.patch_of, network.geometry.sites);
  for (int g = 0; g < (job.own_networks ? job.group_count : 1); g++) {
    LaneGroup &group = tables.groups[static_cast<size_t>(g)];
    const int steps = group.steady ? 1 : job.steps;
    move(group.stretches, job.groups[g].first_stretches[steps]);
    move(group.first_stretches, steps + 1);
    move(group.chances, group.chance_count);
  }
}

void upload_tables(Device &device, const SimulationJob &job, LaneMask *sites, LaneLaunch &launch) {
  Tables tables = {*job.network, *job.plan, {job.groups, job.groups + job.group_count}};
  std::vector<Phase> phases;
  int64_t bytes = static_cast<int64_t>(sizeof(Network) + sizeof(LanePlan) +
                                       tables.groups.size() * (sizeof(LaneGroup) + sizeof(Phase)));
  tables.network.rates = nullptr;
  tables.network.odds = nullptr;
  tables.network.sites = {nullptr,
                          nullptr,
                          nullptr,
                          nullptr,
                          nullptr,
                          nullptr,
                          job.network->sites.region_count,
                          job.network->sites.rims,
                          0};
  for_each_table(job, tables, launch.job, [&](const auto *table, int64_t length) {
    bytes += round_up(length * static_cast<int64_t>(sizeof *table), UPLOAD_ALIGNMENT);
  });
  Upload upload(device, bytes);
  for_each_table(job, tables, launch.job,
                 [&](const auto *&table, int64_t length) { table = upload.add(table, length); });
  const Network *network = upload.add(&tables.network, 1);
  const LanePlan *plan = upload.add(&tables.plan, 1);
  for (LaneGroup &group : tables.groups) {
    const LaneGroup &first = job.own_networks ? group : tables.groups[0];
    group = {group.first_run, group.runs,   first.stretches,   first.first_stretches,
             first.chances,   first.steady, first.chance_count};
    phases.push_back(phase_of(&launch.job, &group, 0, sites));
    phases.back().network = network;
    phases.back().plan = plan;
    sites += launch.positions * record_planes(&job.plan->fold);
  }
  launch.job.network = network;
  launch.job.plan = plan;
  launch.job.groups = upload.add(tables.groups.data(), job.group_count);
  launch.phases = upload.add(phases.data(), job.group_count);
  launch.job.cancellation = {};
  launch.job.frame_store = launch.job.tally_store = nullptr;
  upload.send();
}

int most_visits(const SimulationJob &job) {
  int most = 1;
  for (const LaneGroup *group = job.groups; group < job.groups + job.group_count; group++)
    for (int i = 0; i < group->first_stretches[group->steady ? 1 : job.steps]; i++)
      most = std::max<int>(
          most, group->stretches[i].rare ? int{MAX_RARE_TICKS} : group->stretches[i].most_ticks);
  return most;
}

// Cuts one buffer into the job's arrays, of which those up to `zeroed` must begin as zeros.
struct Arrays {
  LaneMask *sites;
  int64_t bytes, zeroed;
};

Arrays place_arrays(const SimulationJob &job, uint8_t *base, LaneLaunch &launch) {
  const Fold &fold = job.plan->fold;
  const int64_t groups = job.group_count, positions = groups * launch.positions,
                lattices = job.runs * job.network->geometry.sites;
  Arrays arrays = {};
  const auto place = [&](auto *&array, int64_t count) {
    array = base && count
                ? reinterpret_cast<std::remove_reference_t<decltype(array)>>(base + arrays.bytes)
                : nullptr;
    arrays.bytes += round_up(count * static_cast<int64_t>(sizeof *array), 128);
  };
  place(launch.job.counts, job.runs * launch.run_counts);
  place(launch.job.tally.counts, job.tally.counts ? job.runs * launch.run_tallies : 0);
  place(launch.pending,
        job.network->most_instants ? groups * pending_words(launch.positions * GROUP_LANES) : 0);
  place(launch.stamps, groups);
  arrays.zeroed = arrays.bytes;
  place(arrays.sites, positions * record_planes(&fold));
  place(launch.visits, positions);
  place(launch.keys, 2 * positions);
  place(launch.order, groups * launch.order_room);
  place(launch.job.lattices, lattices);
  place(launch.job.frames, lattices * kept_frames(&job));
  return arrays;
}

class Launcher {
 public:
  Launcher(Device &device, const SimulationJob &job, LaneLaunch &launch)
      : device_(device), job_(job), launch_(launch) {}

  // With a block for each so many positions, as far as the device needs them.
  void operator()(void (*kernel)(LaneLaunch), int64_t block_positions,
                  int threads = LANE_THREADS) const {
    const int64_t blocks = (launch_.positions + block_positions - 1) / block_positions;
    for (launch_.first_group = 0; launch_.first_group < job_.group_count;
         launch_.first_group += device_.limits.maxGridSize[1])
      device_.launch(kernel,
                     dim3(device_.blocks_for(blocks * TILE_THREADS),
                          static_cast<unsigned>(std::min(job_.group_count - launch_.first_group,
                                                         device_.limits.maxGridSize[1]))),
                     threads, sizeof(BlockMemory), launch_);
  }

  void run_phase(const Phase &phase) const {
    const Fold &fold = job_.plan->fold;
    const int ways = job_.network->general ? 0 : way_count(&fold.tile);
    void (*const run_rounds)(LaneLaunch) = ways == 4 && fold.planes == 1   ? run_lane_rounds<4, 1>
                                           : ways == 4 && fold.planes == 2 ? run_lane_rounds<4, 2>
                                           : ways == 6 && fold.planes == 2 ? run_lane_rounds<6, 2>
                                                                           : run_lane_rounds<0, 0>;
    launch_.stamp += 2;
    (*this)(list_lane_visits, LANE_THREADS / GROUP_WORDS);
    if (fold.serial) (*this)(run_lanes_in_order, launch_.positions, GROUP_WORDS);
    if (job_.network->most_instants) return;
    const int rounds = grid_rounds(phase);
    for (launch_.round = 0; launch_.round <= rounds; launch_.round++) {
      launch_.stamp++;
      launch_.to_the_end = launch_.round == rounds;
      (*this)(run_rounds, launch_.to_the_end ? launch_.positions : ROUND_POSITIONS);
    }
  }

 private:
  // Where the groups alone leave the device idle, nearly all visits run in rounds on the whole
  // grid. The longest chain of visits that wait for each other is about e times those that one can
  // meet.
  int grid_rounds(const Phase &phase) const {
    const int dims = job_.plan->fold.tile.dims;
    if (launch_.positions <= 4 * ROUND_POSITIONS || job_.group_count >= 2 * device_.processors ||
        (job_.plan->fold.serial && !phase.hops))
      return 0;
    double visits = phase.hops || phase.stretch->rare;
    for (int k = 0; !phase.hops && k < phase.stretch->most_ticks; k++)
      visits += -std::expm1(-GROUP_LANES * 0x1p-32 *
                            static_cast<double>(threshold_of(clock_chance(&phase, k), 0)));
    return static_cast<int>(M_E * visits * (2 * dims * (dims + 1) + 1));
  }

  Device &device_;
  const SimulationJob &job_;
  LaneLaunch &launch_;
};

// False if the caller wants to stop.
bool queue_step(const SimulationJob &job, const Launcher &run, LaneLaunch &launch) {
  launch.number = 0;
  if (job.network->most_instants && job.first_step + static_cast<uint32_t>(launch.step) == 0)
    run(run_lanes_in_order, launch.positions, GROUP_WORDS);
  for (int g = 0; g < (job.own_networks ? job.group_count : 1); g++) {
    Phase phase = phase_of(&job, job.groups + g, launch.step, nullptr);
    while (find_phase(job.groups + g, launch.step, launch.number + 1, &phase)) {
      if (told_to_stop(&job.cancellation, static_cast<double>(launch.step) / job.steps))
        return false;
      launch.number++;
      run.run_phase(phase);
    }
  }
  launch.number = 0;
  return true;
}

}  // namespace

void run_simulation(Device &device, const SimulationJob &job) {
  const int64_t bytes = job.runs * job.network->geometry.sites;
  LaneLaunch launch{};
  launch.job = job;
  launch.positions = job.plan->fold.tile.sites;
  launch.order_room =
      job.plan->fold.serial ? 2 * launch.positions * most_visits(job) + SORT_COUNTERS / 2 : 0;
  launch.run_tallies = run_tallies(&job);
  launch.run_counts = run_counts(&job);
  launch.frame_spacing = kept_frames(&job) * job.network->geometry.sites;
  uint8_t *base = device.scratch.reserve<uint8_t>(place_arrays(job, nullptr, launch).bytes);
  const Arrays arrays = place_arrays(job, base, launch);
  upload_tables(device, job, arrays.sites, launch);
  device.clear(base, arrays.zeroed);
  device.copy(launch.job.lattices, job.lattices, bytes, cudaMemcpyHostToDevice);
  const Launcher run(device, job, launch);
  constexpr int RANGES = LANE_THREADS / GROUP_WORDS;
  run(pack_lattices, int64_t{RANGES} * FRAME_POSITIONS);
  for (; launch.step < std::max(job.steps, 1); launch.step++) {
    if (job.steps && !queue_step(job, run, launch)) return;
    if (job.pattern_count) run(count_lane_patterns, int64_t{RANGES} * CENSUS_POSITIONS);
    if (!job.steps || !keeps_frame(&job, launch.step)) continue;
    run(unpack_lattices, int64_t{RANGES} * FRAME_POSITIONS);
    launch.frame++;
  }
  launch.frame = -1;
  launch.step = 0;
  if (job.steps) run(unpack_lattices, int64_t{RANGES} * FRAME_POSITIONS);
  const auto fetch = [&](void *to, const void *from, int64_t count, const Store *store = nullptr) {
    if (to && count)
      device.copy(store ? store->bytes : to, from, count,
                  store ? cudaMemcpyDeviceToDevice : cudaMemcpyDeviceToHost);
  };
  fetch(job.counts, launch.job.counts, 8 * launch.run_counts * job.runs);
  fetch(job.tally.counts, launch.job.tally.counts, 4 * launch.run_tallies * job.runs,
        job.tally_store);
  fetch(job.frames, launch.job.frames, bytes * kept_frames(&job), job.frame_store);
  fetch(job.lattices, launch.job.lattices, job.steps && !job.rehearsal ? bytes : 0);
}

}  // namespace sdbm
