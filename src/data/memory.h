// Trajectories as arrays in memory. docs/library.md describes them.
#pragma once

#include "base/arrays.h"
#include "data/format.h"
#include "data/positions/particle_files.h"

Status lattice_array_open(Arena *arena, const Arrays *inputs, const char *name,
                          const ExpectedData *expected, DataSource *source);
Status particle_array_open(Arena *arena, const Arrays *inputs, const char *name,
                           const ExpectedParticles *expected, ParticleSource *source);

// Both keep the layout's species, conditions and constants too.
Status keep_lattices(Arrays *results, const DataLayout *layout, DataSink *sink);
Status keep_particles(Arena *arena, Arrays *results, const DataLayout *layout,
                      ParticleWriter **writer);
