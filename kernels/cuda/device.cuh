// What the CUDA backend's files share: the device, checked calls, buffers and launches.
#pragma once

#include <cublas_v2.h>
#include <cuda_runtime.h>
#include <curand_philox4x32_x.h>

#include <algorithm>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>

#define SDBM_USE_CURAND
extern "C" {
#include "cuda/module.h"
}

#define DEVICE static __device__ __forceinline__

namespace sdbm {

constexpr int WARP = 32;
constexpr int TILE_THREADS = 256;
constexpr int64_t UPLOAD_ALIGNMENT = 32;

// Thrown inside the module, and turned into a status at its boundary.
struct Failure : std::runtime_error {
  Failure(Status code, const std::string &message) : std::runtime_error(message), status(code) {}
  Status status;
};

void check(cudaError_t result, const char *action);

int64_t free_device_bytes();
// Refuses, with the size needed, what does not fit.
void *allocate_on_device(int64_t bytes);

// Memory that is kept from call to call, and grows as needed. Growing drops its contents.
class Buffer {
 public:
  explicit Buffer(bool pinned = false) : pinned_(pinned) {}
  Buffer(const Buffer &) = delete;
  Buffer &operator=(const Buffer &) = delete;
  ~Buffer();
  template <class T>
  T *reserve(int64_t count) {
    return static_cast<T *>(reserve_bytes(count * static_cast<int64_t>(sizeof(T))));
  }
  int64_t capacity() const { return capacity_; }

 private:
  void *reserve_bytes(int64_t bytes);
  cudaError_t release();
  bool pinned_;
  void *memory_ = nullptr;
  int64_t capacity_ = 0;
};

class Blas {
 public:
  Blas();
  ~Blas();
  // Each group's `size` by `chains` matrix times its transpose. False if cuBLAS is not installed.
  bool gram(cudaStream_t stream, const double *centred, int size, int chains, int groups,
            double *products, int64_t product_stride);

 private:
  struct Loaded;
  std::unique_ptr<Loaded> loaded_;
};

// The buffers of one job that is under way.
struct Queue {
  Buffer upload{true}, download{true};
  Buffer inputs, sums, centred, records;
};

struct Device : Backend {
  ErrorReporter report = nullptr;
  int number = 0;
  cudaDeviceProp limits{};
  int64_t launch_cycles = 0;  // The longest launch, kept well within a display's watchdog.
  cudaStream_t stream = nullptr;
  bool idle = true;       // Nothing has been queued since the last wait.
  bool launched = false;  // In this operation, which can then no longer be tried elsewhere.
  Blas blas;
  Queue queues[2];
  Buffer scratch;

  void finish() {
    if (!std::exchange(idle, true)) check(cudaStreamSynchronize(stream), "running a kernel");
  }
  // Enough blocks for `items`, or to fill the device, whichever is less. Kernels stride over the
  // rest.
  unsigned blocks_for(int64_t items) const;
  // The same for each of several lattices, with several words a thread once all processors have
  // work: a block's preparation costs as much as a word.
  unsigned blocks_for_words(int64_t words, int64_t lattices) const;
  // How many pieces of work of this length one processor may do in a launch, and at least 1.
  int64_t fit_in_launch(int64_t cycles) const {
    return std::max<int64_t>(launch_cycles / std::max<int64_t>(cycles, 1), 1);
  }
  // How many items of this size fit into the scratch buffer at once, and at least 1.
  int64_t scratch_room(int64_t item_bytes, int64_t wanted) const;
  void clear(void *memory, int64_t bytes, int value = 0);
  void copy(void *to, const void *from, int64_t bytes, cudaMemcpyKind kind);
  // Copies to pinned memory, which holds the values after the next finish.
  const void *request(Queue &queue, const void *from, int64_t bytes);
  // The same, and waits.
  const void *fetch(const void *from, int64_t bytes);

  template <class Arguments>
  void launch(void (*kernel)(Arguments), dim3 grid, int block, int64_t shared_bytes,
              const Arguments &arguments) {
    idle = false;
    if (shared_bytes > static_cast<int64_t>(limits.sharedMemPerBlock))
      check(cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize,
                                 static_cast<int>(shared_bytes)),
            "reserving shared memory");
    cudaLaunchConfig_t config{};
    config.gridDim = grid;
    config.blockDim = dim3(static_cast<unsigned>(block));
    config.dynamicSmemBytes = static_cast<size_t>(shared_bytes);
    config.stream = stream;
    const cudaError_t result = cudaLaunchKernelEx(&config, kernel, arguments);
    if (result == cudaErrorMemoryAllocation) {
      cudaGetLastError();
      throw Failure(SDBM_BAD_INPUT, "the GPU has too little memory free for a kernel's threads");
    }
    check(result, "launching a kernel");
    launched = true;
  }
};

// Gathers a job's small inputs in pinned memory, for one copy to the device.
class Upload {
 public:
  Upload(Device &device, int64_t most_bytes, int queue = 0);
  // Gives the address that the values will have on the device.
  template <class T>
  const T *add(const T *values, int64_t count) {
    return static_cast<const T *>(add_bytes(values, count * static_cast<int64_t>(sizeof(T))));
  }
  void send() const;

 private:
  const void *add_bytes(const void *values, int64_t bytes);
  Device &device_;
  uint8_t *staged_, *target_;
  int64_t used_ = 0;
};

void run_gibbs(Device &device, const GibbsJob *jobs, int count);
void run_simulation(Device &device, const SimulationJob &job);
void run_census(Device &device, const CensusJob &job);
void run_patch_steps(Device &device, const PatchJob &job);
void run_recording(Device &device, const FrameJob &job);
void run_training(Device &device, const TrainingJob &job);
void run_patch_gibbs(Device &device, const SwapJob &job);
void reserve_moments(Queue &queue, const GibbsJob &job);
// Starts turning the chains' raw sums, in the queue, into moment records in pinned memory.
const double *request_moments(Device &device, Queue &queue, const GibbsJob &job);
// After a finish, gives them to the job.
void deliver_moments(Device &device, Queue &queue, const GibbsJob &job, const double *records);

__host__ __device__ constexpr int64_t round_up(int64_t value, int64_t unit) {
  return (value + unit - 1) / unit * unit;
}

#ifdef __CUDACC__
DEVICE uint8_t *shared_memory() {
  extern __shared__ __align__(16) uint8_t bytes[];
  return bytes;
}
#else
using emulation::shared_memory;
#endif

DEVICE int64_t grid_thread() {
  return static_cast<int64_t>(blockIdx.x) * blockDim.x + threadIdx.x;
}
DEVICE int64_t grid_threads() {
  return static_cast<int64_t>(gridDim.x) * blockDim.x;
}

DEVICE unsigned count_bits(uint64_t word) {
  return static_cast<unsigned>(__popcll(word));
}

// Every thread of the warp must call this, and the first gets the sum.
DEVICE unsigned warp_sum(unsigned value) {
#if __CUDA_ARCH__ >= 800
  return __reduce_add_sync(0xFFFFFFFFU, value);
#else
  for (unsigned distance = WARP / 2; distance; distance /= 2)
    value += __shfl_down_sync(0xFFFFFFFFU, value, distance);
  return value;
#endif
}

// In halves, because a 64-bit atomic on shared memory is a spin loop. The total is right once all
// threads are done.
DEVICE void add_to_total(unsigned long long *total, unsigned value) {
  unsigned *halves = reinterpret_cast<unsigned *>(total);
  if (atomicAdd(halves, value) > ~value) atomicAdd(halves + 1, 1U);
}

DEVICE void add_across_warp(unsigned long long *total, unsigned value) {
  value = warp_sum(value);
  if (threadIdx.x % WARP == 0 && value) add_to_total(total, value);
}

}  // namespace sdbm
