// The backend's table of operations, and the module's entry point.
#include <cstdio>
#include <cstring>
#include <memory>

#include "cuda/device.cuh"

namespace sdbm {
namespace {

constexpr int OLDEST_ARCHITECTURE = CUDART_VERSION < 13000 ? 70 : 75;

constexpr int LONGEST_LAUNCH_MILLISECONDS = 250;

template <class Work>
Status reporting(ErrorReporter report, Work work) {
  try {
    work();
    return SDBM_OK;
  } catch (const Failure &failure) {
    if (*failure.what()) report("%s", failure.what());
    return failure.status;
  } catch (const std::exception &error) {
    report("CUDA failed: %s", error.what());
    return SDBM_FAILED;
  }
}

// Every operation ends with the stream idle, so that the next may reuse the buffers.
template <class Work>
Status on_device(Backend *backend, Work work) {
  Device &device = *static_cast<Device *>(backend);
  const Status status = reporting(device.report, [&] {
    check(cudaSetDevice(device.number), "selecting the GPU");
    device.idle = device.launched = false;
    work(device);
    device.finish();
  });
  if (status != SDBM_OK)
    cudaStreamSynchronize(device.stream);  // The first error is the one to report.
  return status == SDBM_BAD_INPUT && device.launched ? SDBM_FAILED : status;
}

void destroy(Backend *backend) {
  const std::unique_ptr<Device> device(static_cast<Device *>(backend));
  on_device(backend, [](Device &) {});  // Selects the GPU that the buffers are on.
  if (device->stream)
    reporting(device->report, [&] { check(cudaStreamDestroy(device->stream), "closing"); });
}

void release(Backend *backend, uint8_t *bytes) {
  on_device(backend, [&](Device &) { check(cudaFree(bytes), "freeing memory"); });
}

Status allocate(Backend *backend, int64_t size, uint8_t **bytes) {
  *bytes = nullptr;
  const Status status = on_device(backend, [&](Device &device) {
    *bytes = static_cast<uint8_t *>(allocate_on_device(size));
    device.clear(*bytes, size);
  });
  if (status != SDBM_OK && *bytes) cudaFree(*bytes);  // As above, the first error stands.
  return status;
}

Status copy(Backend *backend, void *to, const void *from, int64_t size, cudaMemcpyKind kind) {
  return on_device(backend, [&](Device &device) { device.copy(to, from, size, kind); });
}

Status write(Store *store, int64_t offset, const void *from, int64_t size) {
  return copy(store->backend, store->bytes + offset, from, size, cudaMemcpyHostToDevice);
}

Status read(const Store *store, int64_t offset, void *to, int64_t size) {
  return copy(store->backend, to, store->bytes + offset, size, cudaMemcpyDeviceToHost);
}

template <class Job, void (*run)(Device &, const Job &)>
Status operation(Backend *backend, const Job *job) {
  return on_device(backend, [&](Device &device) { run(device, *job); });
}

template <int COUNT>
Status gibbs(Backend *backend, const GibbsJob *jobs) {
  return on_device(backend, [&](Device &device) { run_gibbs(device, jobs, COUNT); });
}

struct RandomLaunch {
  uint8_t *sink;
  int64_t sites;
};

__global__ void __launch_bounds__(TILE_THREADS) random_ceiling(const RandomLaunch launch) {
  uint32_t mixed = 0;
  for (int64_t index = grid_thread(); index < launch.sites / 8; index += grid_threads()) {
    const RandomBlock block =
        philox(Stream{static_cast<uint64_t>(launch.sites), 0, 0}, 0, static_cast<uint32_t>(index));
    mixed ^= block.word[0] ^ block.word[1] ^ block.word[2] ^ block.word[3];
  }
  if (mixed == 1) *launch.sink = 1;  // Keeps the compiler from dropping the work.
}

Status ceiling(Backend *backend, Ceiling kind, Store *store) {
  if (kind == CEILING_COPY)
    return copy(backend, store->bytes + store->size / 2, store->bytes, store->size / 2,
                cudaMemcpyDeviceToDevice);
  return on_device(backend, [&](Device &device) {
    device.launch(random_ceiling, device.blocks_for(store->size / 8), TILE_THREADS, 0,
                  RandomLaunch{store->bytes, store->size});
  });
}

const BackendOperations OPERATIONS = {destroy,
                                      allocate,
                                      release,
                                      write,
                                      read,
                                      gibbs<1>,
                                      operation<SimulationJob, run_simulation>,
                                      operation<CensusJob, run_census>,
                                      operation<PatchJob, run_patch_steps>,
                                      operation<FrameJob, run_recording>,
                                      operation<TrainingJob, run_training>,
                                      operation<SwapJob, run_patch_gibbs>,
                                      ceiling,
                                      gibbs<2>,
                                      nullptr};

void open_device(Device &device, int number, bool wrap) {
  int count = 0;
  const cudaError_t counted = cudaGetDeviceCount(&count);
  if (counted != cudaErrorNoDevice) check(counted, "looking for a GPU");
  if (count == 0) throw Failure(SDBM_FAILED, NO_CUDA_DEVICE);
  if (!wrap && number >= count)
    throw Failure(SDBM_BAD_INPUT, "there is no device " + std::to_string(number) +
                                      "; the last is " + std::to_string(count - 1));
  device.number = number % count;
  check(cudaSetDevice(device.number), "selecting the GPU");
  check(cudaGetDeviceProperties(&device.limits, device.number), "reading the GPU's limits");
  const int architecture = 10 * device.limits.major + device.limits.minor;
  if (architecture < OLDEST_ARCHITECTURE)
    throw Failure(SDBM_FAILED, std::string(device.limits.name) + " is sm_" +
                                   std::to_string(architecture) + ", and sm_" +
                                   std::to_string(OLDEST_ARCHITECTURE) + " or newer is needed");
  std::snprintf(device.description, sizeof device.description,
                "%.200s, device %d of %d, sm_%d, %.1f GB", device.limits.name, device.number, count,
                architecture, 1e-9 * static_cast<double>(device.limits.totalGlobalMem));
  int kilohertz = 0;
  check(cudaDeviceGetAttribute(&kilohertz, cudaDevAttrClockRate, device.number),
        "reading the GPU's clock");
  device.launch_cycles = static_cast<int64_t>(kilohertz) * LONGEST_LAUNCH_MILLISECONDS;
  device.processors = device.limits.multiProcessorCount;
  check(cudaStreamCreateWithFlags(&device.stream, cudaStreamNonBlocking), "creating a stream");
}

}  // namespace
}  // namespace sdbm

Status sdbm_cuda_open(const char *digest, int device, bool wrap_device, ErrorReporter report,
                      Backend **backend) {
  return sdbm::reporting(report, [&] {
    if (std::strcmp(digest, SDBM_HEADER_DIGEST) != 0)
      throw sdbm::Failure(SDBM_FAILED,
                          "the CUDA module was built from other headers than the program");
    auto created = std::make_unique<sdbm::Device>();
    created->run = &sdbm::OPERATIONS;
    created->name = "cuda";
    created->threads = 1;
    created->report = report;
    sdbm::open_device(*created, device, wrap_device);
    *backend = created.release();
  });
}
