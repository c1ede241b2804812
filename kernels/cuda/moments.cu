// From each chain's statistics to each group's moment record, with cuBLAS for the Gram matrix.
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

void multiply(Device &device, const CentreLaunch &launch) {
  if (!device.blas) check(cublasCreate(&device.blas), "starting");
  check(cublasSetStream(device.blas, device.stream), "choosing the stream");
  const double one = 1, zero = 0;
  const int size = static_cast<int>(launch.statistics), chains = static_cast<int>(launch.chains);
  const int64_t stride = launch.chains * launch.statistics;
  check(cublasDgemmStridedBatched(device.blas, CUBLAS_OP_N, CUBLAS_OP_T, size, size, chains, &one,
                                  launch.centred, size, stride, launch.centred, size, stride, &zero,
                                  launch.records + 2 * launch.statistics, size, launch.record_size,
                                  static_cast<int>(launch.groups)),
        "forming the Gram matrix");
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

}  // namespace

void deliver_moments(Device &device, const GibbsJob &job, unsigned long long *sums) {
  CentreLaunch launch{sums,
                      nullptr,
                      nullptr,
                      job.group_count,
                      job.chains,
                      statistic_count(&job),
                      job.pattern_count,
                      moment_record_size(&job)};
  const int64_t values = launch.groups * launch.chains * launch.statistics,
                total = launch.groups * launch.record_size;
  if (job.with_gram) launch.centred = device.centred.reserve<double>(values);
  launch.records = device.records.reserve<double>(total);
  device.launch(centre_statistics, device.blocks_for(launch.groups * launch.statistics),
                TILE_THREADS, 0, launch);
  if (job.with_gram) multiply(device, launch);
  const double *records = static_cast<const double *>(device.fetch(launch.records, 8 * total));
  for (int64_t i = 0; i < total; i++) job.moments[i] = records[i] + 0.0;  // A product can be -0.
  if (is_exact(launch, records)) return;
  const int64_t *statistics = static_cast<const int64_t *>(device.fetch(sums, 8 * values));
  for (int64_t group = 0; group < launch.groups; group++)
    make_moment_record(&job, statistics + group * launch.chains * launch.statistics,
                       job.moments + group * launch.record_size);
}

}  // namespace sdbm
