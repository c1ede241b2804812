// Observables and histograms of cell classes.
#include <cstring>

#include "cuda/patterns.cuh"

namespace sdbm {
namespace {

constexpr int MOST_SHARED_CLASSES = 1024;

struct CensusLaunch {
  Region region;
  Machine machine;  // Only says whether hidden units are absent.
  const uint8_t *lattices;
  const Pattern *patterns;
  unsigned long long *counts, *histograms;
  int64_t first_lattice;
  int frames, pattern_count, species, classes, shared_classes, unused;
};

__global__ void __launch_bounds__(TILE_THREADS, 2)
    take_census(const __grid_constant__ CensusLaunch launch) {
  const int64_t index = launch.first_lattice + blockIdx.y;
  const uint8_t *lattice = launch.lattices + index * launch.region.held.sites;
  unsigned long long *counts = reinterpret_cast<unsigned long long *>(shared_memory());
  unsigned long long *histogram = launch.histograms + index % launch.frames * launch.classes;
  unsigned long long *bins = launch.shared_classes ? counts + launch.pattern_count : histogram;
  clear_sums(counts, launch.pattern_count + launch.shared_classes);
  __syncthreads();
  count_patterns(launch.region, lattice, launch.patterns, launch.pattern_count, words_of_grid(),
                 counts);
  if (launch.classes) {
    for_each_word(launch.region, words_of_grid(), false, [&](int64_t site, int count) {
      const auto cells =
          word_cell_counts<FEW_SPECIES / 2>(launch.region.held, lattice, site, count, true);
      const unsigned present = sites_of_colour(launch.region, launch.machine, 1, 0, site, count);
      for (int i = 0; i < count; i++)
        if (present >> i & 1) add_to_total(&bins[class_index(cells.of_site(i), launch.species)], 1);
    });
  }
  __syncthreads();
  flush_sums(counts, launch.pattern_count, launch.counts + index * launch.pattern_count);
  flush_sums(bins, launch.shared_classes, histogram);
}

}  // namespace

void run_census(Device &device, const CensusJob &job) {
  CensusLaunch launch{};
  launch.region = job.region;
  launch.machine.hidden_walls = job.hidden_walls;
  launch.lattices = job.lattices->bytes;
  launch.frames = job.frames;
  launch.pattern_count = job.pattern_count;
  launch.species = job.species;
  launch.classes = job.histograms ? class_count(job.species, job.region.held.dims) : 0;
  launch.shared_classes = launch.classes <= MOST_SHARED_CLASSES ? launch.classes : 0;
  Upload upload(device, 8LL * job.pattern_count);
  launch.patterns = upload.add(job.patterns, job.pattern_count);
  upload.send();

  const int64_t lattices = static_cast<int64_t>(job.trajectories) * job.frames;
  const int64_t counts = lattices * job.pattern_count,
                bins = static_cast<int64_t>(job.frames) * launch.classes;
  launch.counts = device.queues[0].sums.reserve<unsigned long long>(counts + bins);
  launch.histograms = launch.counts + counts;
  device.clear(launch.counts, 8 * (counts + bins));
  const int64_t words = word_total(job.region), batch = device.limits.maxGridSize[1];
  const int threads = static_cast<int>(std::min<int64_t>(round_up(words, WARP), TILE_THREADS));
  for (; launch.first_lattice < lattices; launch.first_lattice += batch)
    device.launch(take_census,
                  dim3(device.blocks_for_words(words, lattices),
                       static_cast<unsigned>(std::min(batch, lattices - launch.first_lattice))),
                  threads, 8LL * (launch.pattern_count + launch.shared_classes), launch);
  const int64_t *results =
      static_cast<const int64_t *>(device.fetch(launch.counts, 8 * (counts + bins)));
  std::memcpy(job.counts, results, static_cast<size_t>(8 * counts));
  if (bins) std::memcpy(job.histograms, results + counts, static_cast<size_t>(8 * bins));
}

}  // namespace sdbm
