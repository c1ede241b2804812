// Brownian dynamics. A substep moves all particles, then runs pair reactions, then the others.
#pragma once

#include "system/space.h"

typedef struct {
  const Space *space;
  const Cloud *clouds;  // One for each condition.
  int trajectories, each;
  Stream streams;  // The first trajectory's.
  int threads;
} Brownian;

// The `scan` of a ParticleSource whose reader is a Brownian.
Status brownian_scan(void *brownian, int frames, const Progress *progress, FrameSink sink);
