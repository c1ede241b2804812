// Brownian dynamics. A substep moves all particles, then runs pair reactions, then the others.
#pragma once

#include "system/space.h"

// Makes room for the frames of `data->layout`, which swarm_to_frame then fills.
Status frames_create(Arena *arena, ParticleData *data);
// Simulates the trajectories of `data->layout`, one cloud for each condition. `streams` is the
// first one's.
Status brownian_simulate(Arena *arena, const Space *space, const Cloud *clouds, Stream streams,
                         int threads, const Progress *progress, ParticleData *data);
