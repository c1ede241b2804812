// From each chain's statistics to each group's moment record, with its Gram matrix.
#include <cstring>

#include "cuda/device.cuh"

namespace sdbm {
namespace {

struct CentreLaunch {
  unsigned long long *sums;  // [group][chain][statistic]; rounded in place.
  double *centred;           // The same shape, or null.
  double *records;
  int64_t groups, chains, statistics, patterns, record_size;
};

__global__ void __launch_bounds__(TILE_THREADS) centre_statistics(const CentreLaunch launch) {
  for (int64_t item = grid_thread(); item < launch.groups * launch.statistics;
       item += grid_threads()) {
    const int64_t group = item / launch.statistics, statistic = item % launch.statistics;
    int64_t first = 0, sum = 0;
    for (int64_t chain = 0; chain < launch.chains; chain++) {
      const int64_t at = (group * launch.chains + chain) * launch.statistics + statistic;
      int64_t value = static_cast<int64_t>(launch.sums[at]);
      if (statistic >= launch.patterns) value = round_statistic(value);
      launch.sums[at] = static_cast<unsigned long long>(value);
      if (chain == 0) first = value;
      sum += value - first;
      if (launch.centred) launch.centred[at] = static_cast<double>(value - first);
    }
    launch.records[group * launch.record_size + statistic] = static_cast<double>(first);
    launch.records[group * launch.record_size + launch.statistics + statistic] =
        static_cast<double>(sum);
  }
}

// A product of so few statistics takes less time than loading cuBLAS.
constexpr int64_t MOST_OWN_STATISTICS = 64;

__global__ void __launch_bounds__(TILE_THREADS, 1) multiply_statistics(const CentreLaunch launch) {
  const int64_t size = launch.statistics;
  for (int64_t item = grid_thread(); item < launch.groups * size * size; item += grid_threads()) {
    const int64_t group = item / (size * size), entry = item % (size * size);
    const double *row = launch.centred + group * launch.chains * size;
    double sum = 0;
    NOT_UNROLLED
    for (int64_t chain = 0; chain < launch.chains; chain++, row += size)
      sum += row[entry / size] * row[entry % size];
    launch.records[group * launch.record_size + 2 * size + entry] = sum;
  }
}

void multiply(Device &device, const CentreLaunch &launch) {
  const int size = static_cast<int>(launch.statistics);
  if (size <= MOST_OWN_STATISTICS ||
      !device.blas.gram(device.stream, launch.centred, size, static_cast<int>(launch.chains),
                        static_cast<int>(launch.groups), launch.records + 2 * size,
                        launch.record_size))
    device.launch(multiply_statistics, device.blocks_for(launch.groups * size * size), TILE_THREADS,
                  0, launch);
}

// While every diagonal entry is below 2^53, so is every partial sum, and the order of summing
// cannot matter.
bool is_exact(const CentreLaunch &launch, const double *records) {
  for (int64_t group = 0; launch.centred && group < launch.groups; group++)
    for (int64_t i = 0; i < launch.statistics; i++)
      if (records[group * launch.record_size + (2 + i) * launch.statistics + i] >= 0x1p53)
        return false;
  return true;
}

CentreLaunch centring_of(Queue &queue, const GibbsJob &job) {
  const int64_t groups = job.group_count, values = groups * job.chains * statistic_count(&job);
  return {queue.sums.reserve<unsigned long long>(values),
          job.with_gram ? queue.centred.reserve<double>(values) : nullptr,
          queue.records.reserve<double>(groups * moment_record_size(&job)),
          groups,
          job.chains,
          statistic_count(&job),
          job.pattern_count,
          moment_record_size(&job)};
}

}  // namespace

void reserve_moments(Queue &queue, const GibbsJob &job) {
  centring_of(queue, job);
}

const double *request_moments(Device &device, Queue &queue, const GibbsJob &job) {
  const CentreLaunch launch = centring_of(queue, job);
  device.launch(centre_statistics, device.blocks_for(launch.groups * launch.statistics),
                TILE_THREADS, 0, launch);
  if (job.with_gram) multiply(device, launch);
  return static_cast<const double *>(
      device.request(queue, launch.records, 8 * launch.groups * launch.record_size));
}

void deliver_moments(Device &device, Queue &queue, const GibbsJob &job, const double *records) {
  const CentreLaunch launch = centring_of(queue, job);
  const int64_t values = launch.groups * launch.chains * launch.statistics,
                total = launch.groups * launch.record_size;
  for (int64_t i = 0; i < total; i++) job.moments[i] = records[i] + 0.0;  // A product can be -0.
  if (is_exact(launch, records)) return;
  const int64_t *statistics = static_cast<const int64_t *>(device.fetch(launch.sums, 8 * values));
  for (int64_t group = 0; group < launch.groups; group++)
    make_moment_record(&job, statistics + group * launch.chains * launch.statistics,
                       job.moments + group * launch.record_size);
}

}  // namespace sdbm
