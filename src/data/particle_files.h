// Particles in continuous space, as HDF5 and as a CSV table.
#pragma once

#include "data/files.h"
#include "system/space.h"

enum { PARTICLE_FILE_VERSION = 1 };

bool is_particle_file(const char *path);
// With a space, the data must fit it. Without one, only our HDF5 files can be read.
Status particles_read(Arena *arena, const char *path, const Space *space, ParticleData *data);
// Picks the format by the extension, and leaves the file to be committed.
Status particles_write(Arena *arena, const char *path, const ParticleData *data,
                       PendingFile **file);
