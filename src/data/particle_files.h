// Particles in continuous space, as HDF5 and as a CSV table.
#pragma once

#include "data/files.h"
#include "data/particles.h"

enum { PARTICLE_FILE_VERSION = 1 };

// What the config says of the particles.
typedef struct {
  Domain domain;
  SpeciesList species;
  double dt;
} ExpectedParticles;

bool is_particle_file(const char *path);
// The data must fit `box`. Without one, only our HDF5 files can be read.
Status particles_read(Arena *arena, const char *path, const ExpectedParticles *box,
                      ParticleData *data);
// Picks the format by the extension, and commits the file unless `file` is to receive it.
Status particles_write(Arena *arena, const char *path, const ParticleData *data,
                       PendingFile **file);
