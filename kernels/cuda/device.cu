#include <cstdio>
#include <cstring>

#include "cuda/device.cuh"

namespace sdbm {

void check(cudaError_t result, const char *action) {
  if (result == cudaSuccess) return;
  cudaGetLastError();  // Clears it, so that no later call reports it again.
  throw Failure(SDBM_FAILED,
                std::string("CUDA failed while ") + action + ": " + cudaGetErrorString(result));
}

int64_t free_device_bytes() {
  size_t free = 0, total = 0;
  check(cudaMemGetInfo(&free, &total), "asking for the free memory");
  return static_cast<int64_t>(free);
}

// Only an attempt can tell whether there is room, since others may share the GPU.
static void check_allocation(cudaError_t result, int64_t bytes, const char *kind) {
  char message[128];
  if (result != cudaErrorMemoryAllocation) return check(result, "allocating memory");
  cudaGetLastError();
  std::snprintf(message, sizeof message,
                "the work needs %.1f MB more of %s memory than it could get",
                1e-6 * static_cast<double>(bytes), kind);
  throw Failure(SDBM_BAD_INPUT, message);
}

void *allocate_on_device(int64_t bytes) {
  bytes = round_up(std::max<int64_t>(bytes, 1), 8);  // Kernels read whole words.
  void *memory = nullptr;
  check_allocation(cudaMalloc(&memory, static_cast<size_t>(bytes)), bytes, "GPU");
  return memory;
}

cudaError_t Buffer::release() {
  void *memory = memory_;
  memory_ = nullptr;
  capacity_ = 0;
  return !memory ? cudaSuccess : pinned_ ? cudaFreeHost(memory) : cudaFree(memory);
}

Buffer::~Buffer() {
  release();
}  // A failure here has no one left to hear of it.

void *Buffer::reserve_bytes(int64_t bytes) {
  if (memory_ && bytes <= capacity_) return memory_;
  check(release(), "freeing memory");
  if (pinned_)
    check_allocation(cudaMallocHost(&memory_, static_cast<size_t>(bytes + 1)), bytes, "pinned");
  else
    memory_ = allocate_on_device(bytes);
  capacity_ = bytes;
  return memory_;
}

unsigned Device::blocks_for(int64_t items) const {
  const int64_t enough =
      std::min<int64_t>(limits.maxGridSize[0], 32LL * limits.multiProcessorCount);
  return static_cast<unsigned>(
      std::clamp<int64_t>((items + TILE_THREADS - 1) / TILE_THREADS, 1, enough));
}

unsigned Device::blocks_for_words(int64_t words, int64_t lattices) const {
  constexpr int64_t WORDS_A_THREAD = 4, BLOCKS_A_PROCESSOR = 3;
  const int64_t filling =
      (BLOCKS_A_PROCESSOR * processors + lattices - 1) / lattices * TILE_THREADS;
  return blocks_for(std::max(std::min(words, filling), words / WORDS_A_THREAD));
}

int64_t Device::scratch_room(int64_t item_bytes, int64_t wanted) const {
  if (item_bytes * wanted <= scratch.capacity()) return wanted;
  return std::clamp<int64_t>((free_device_bytes() + scratch.capacity()) / 2 / item_bytes, 1,
                             wanted);
}

void Device::clear(void *memory, int64_t bytes, int value) {
  idle = false;
  check(cudaMemsetAsync(memory, value, static_cast<size_t>(bytes), stream), "clearing memory");
}

void Device::copy(void *to, const void *from, int64_t bytes, cudaMemcpyKind kind) {
  idle = false;
  check(cudaMemcpyAsync(to, from, static_cast<size_t>(bytes), kind, stream), "copying lattices");
}

const void *Device::request(Queue &queue, const void *from, int64_t bytes) {
  void *pinned = queue.download.reserve<uint8_t>(bytes);
  idle = false;
  check(cudaMemcpyAsync(pinned, from, static_cast<size_t>(bytes), cudaMemcpyDeviceToHost, stream),
        "copying from the GPU");
  return pinned;
}

const void *Device::fetch(const void *from, int64_t bytes) {
  const void *pinned = request(queues[0], from, bytes);
  finish();
  return pinned;
}

namespace {
constexpr int64_t MOST_PARTS = 12;
}

Upload::Upload(Device &device, int64_t most_bytes, int queue)
    : device_(device),
      staged_(
          device.queues[queue].upload.reserve<uint8_t>(most_bytes + MOST_PARTS * UPLOAD_ALIGNMENT)),
      target_(device.queues[queue].inputs.reserve<uint8_t>(most_bytes +
                                                           MOST_PARTS * UPLOAD_ALIGNMENT)) {}

const void *Upload::add_bytes(const void *values, int64_t bytes) {
  const int64_t offset = used_;
  if (bytes) std::memcpy(staged_ + offset, values, static_cast<size_t>(bytes));
  used_ = round_up(offset + bytes, UPLOAD_ALIGNMENT);
  return target_ + offset;
}

void Upload::send() const {
  check(cudaMemcpyAsync(target_, staged_, static_cast<size_t>(used_), cudaMemcpyHostToDevice,
                        device_.stream),
        "copying to the GPU");
}

}  // namespace sdbm
