// Runs a grid of emulated threads.
#pragma once

#include "cuda_runtime.h"

namespace emulation {

// Gives what went wrong, or null.
const char *run_grid(const cudaLaunchConfig_t &config, const std::function<void()> &body);

// Memory between two guard pages, with its end against the upper one.
class GuardedMemory {
 public:
  explicit GuardedMemory(size_t bytes);
  GuardedMemory(const GuardedMemory &) = delete;
  GuardedMemory &operator=(const GuardedMemory &) = delete;
  ~GuardedMemory();
  uint8_t *begin() const { return begin_; }
  size_t size() const { return size_; }
  void set_accessible(bool accessible);
  void poison();
  // False when something wrote just outside the memory.
  bool margins_intact() const;

 private:
  uint8_t *pages_, *begin_;
  size_t page_bytes_, size_;
};

}  // namespace emulation
