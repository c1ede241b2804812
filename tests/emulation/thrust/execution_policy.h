// Thrust's own algorithms, on its serial system, behind the name of its CUDA policy.
#pragma once

#include_next <thrust/execution_policy.h>

#include "../cuda_runtime.h"

namespace thrust::cuda {

// A policy lives until its algorithm returns, which is just how long device memory must be open.
struct EmulatedPolicy : thrust::cpp::execution_policy<EmulatedPolicy> {
  emulation::DeviceAccess access;
  EmulatedPolicy on(cudaStream_t) const { return *this; }
};

template <class Allocator>
EmulatedPolicy par(Allocator &allocator) {
  emulation::counters().thrust_calls++;
  emulation::counters().waits++;  // For the result.
  constexpr int SOME_BYTES = 256;
  allocator.deallocate(allocator.allocate(SOME_BYTES), SOME_BYTES);
  return {};
}

}  // namespace thrust::cuda
