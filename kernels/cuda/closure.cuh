// What the launches for a closure share.
#pragma once

#include "cuda/device.cuh"

namespace sdbm {

constexpr int CLOSURE_THREADS = 128;
static_assert(CELL_MULTIPLE % WARP == 0, "whole warps go round the cells together");

inline int64_t closure_bytes(const Closure &closure) {
  return static_cast<int64_t>(closure.reactions * sizeof(ClosureReaction) +
                              closure.movers * sizeof(Mover) + closure.pairs * sizeof(SpeciesPair) +
                              weight_rows(&closure) * sizeof(InputRange));
}

// All but the weights.
inline void add_closure(Upload &upload, Closure &closure) {
  closure.reaction = upload.add(closure.reaction, closure.reactions);
  closure.mover = upload.add(closure.mover, closure.movers);
  closure.pair = upload.add(closure.pair, closure.pairs);
  closure.ranges = upload.add(closure.ranges, weight_rows(&closure));
}

inline unsigned closure_blocks(const Device &device, int64_t items) {
  return device.blocks_for(items * (TILE_THREADS / CLOSURE_THREADS));
}

}  // namespace sdbm
