// Particles in continuous space, in our files and other programs'. docs/formats.md describes them.
#pragma once

#include "data/files.h"
#include "data/positions/particles.h"

enum { PARTICLE_FILE_VERSION = 1 };

// What the config or the options say of the particles. A domain with no axes, an empty species
// list or a dt of 0 is taken from the files.
typedef struct {
  Domain domain;
  SpeciesList species;
  double dt;
  bool boundary_known;
  const char *origin, *columns;  // The text of these options, or NULL.
  const Progress *progress;
  double spacing;  // If given, a box that nothing else gives is whole sites about the particles.
} ExpectedParticles;

// True for positions, and false for the sites of a lattice or anything else.
bool holds_positions(const char *name, const char *columns);
// True for what LAMMPS and SPPARKS write.
bool is_dump_file(const char *path);
// Reads the files once, to check them. The source's positions count from the box's lower corner.
Status particles_open(Arena *arena, const char *name, const ExpectedParticles *expected,
                      ParticleSource *source);

typedef struct ParticleWriter {
  FrameSink sink;
  Status (*finish)(struct ParticleWriter *writer);  // Leaves the file ready to be committed.
  PendingFile *file;
} ParticleWriter;

// Picks the format by the extension. A table begins with its number of rows, which takes a scan.
Status particle_writer_open(Arena *arena, const char *path, const ParticleSource *source,
                            const Progress *progress, ParticleWriter **writer);
