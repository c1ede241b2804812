// Brownian dynamics. In a substep each particle moves and reacts alone, exactly; then pairs react.
#pragma once

#include "system/brownian/space.h"

typedef struct {
  const Space *space;
  const Cloud *clouds;  // One for each condition.
  int trajectories, each;
  Stream streams;  // The first trajectory's.
  int threads;
} Brownian;

// The `scan` of a ParticleSource whose reader is a Brownian.
Status brownian_scan(void *brownian, int frames, const Progress *progress, FrameSink sink);
