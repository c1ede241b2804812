// cuBLAS, loaded when a product first needs it, because loading takes seconds.
#include <dlfcn.h>

#include "cuda/device.cuh"

namespace sdbm {
namespace {

struct Functions {
  decltype(&cublasCreate_v2) create;
  decltype(&cublasDestroy_v2) destroy;
  decltype(&cublasSetStream_v2) set_stream;
  decltype(&cublasDgemmStridedBatched) multiply;
};

Functions find_functions() {
#ifdef __CUDACC__
  const std::string name = "libcublas.so." + std::to_string(CUBLAS_VER_MAJOR);
  void *library = dlopen(name.c_str(), RTLD_NOW | RTLD_LOCAL);
#define FIND(function) \
  reinterpret_cast<decltype(&function)>(library ? dlsym(library, #function) : nullptr)
#else
#define FIND(function) (emulation::settings().has_blas ? &(function) : nullptr)
#endif
  return {FIND(cublasCreate_v2), FIND(cublasDestroy_v2), FIND(cublasSetStream_v2),
          FIND(cublasDgemmStridedBatched)};
}

void check_blas(cublasStatus_t result, const char *action) {
  if (result != CUBLAS_STATUS_SUCCESS)
    throw Failure(SDBM_FAILED, std::string("cuBLAS failed while ") + action + ", with status " +
                                   std::to_string(result));
}

}  // namespace

struct Blas::Loaded {
  Functions functions;
  cublasHandle_t handle;
};

Blas::Blas() = default;

Blas::~Blas() {
  if (loaded_ && loaded_->handle) loaded_->functions.destroy(loaded_->handle);
}

bool Blas::gram(cudaStream_t stream, const double *centred, int size, int chains, int groups,
                double *products, int64_t product_stride) {
  if (!loaded_) loaded_ = std::make_unique<Loaded>(Loaded{find_functions(), nullptr});
  const Functions &call = loaded_->functions;
  if (!call.create || !call.destroy || !call.set_stream || !call.multiply) return false;
  if (!loaded_->handle) check_blas(call.create(&loaded_->handle), "starting");
  check_blas(call.set_stream(loaded_->handle, stream), "choosing the stream");
  const double one = 1, zero = 0;
  const int64_t stride = static_cast<int64_t>(chains) * size;
  check_blas(call.multiply(loaded_->handle, CUBLAS_OP_N, CUBLAS_OP_T, size, size, chains, &one,
                           centred, size, stride, centred, size, stride, &zero, products, size,
                           product_stride, groups),
             "forming the Gram matrix");
  return true;
}

}  // namespace sdbm
