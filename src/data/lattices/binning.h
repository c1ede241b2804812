// Positions onto a lattice that holds one particle a site.
#pragma once

#include "data/format.h"
#include "data/positions/particles.h"

typedef struct {
  int64_t particles, moved;
  double total_distance, farthest;  // Of the moved ones from their new sites' centres, in sites.
} Crowding;

// The lattice of this spacing that covers the particles' box, whose sides must be known.
Status binned_layout(const DataLayout *particles, double spacing, const Progress *progress,
                     DataLayout *layout);
// Streams the lattices to the sink. A particle whose site is taken goes to the nearest free one.
Status bin_particles(const ParticleSource *source, const DataLayout *layout, double spacing,
                     const Progress *progress, DataSink sink, Crowding *crowding);
void describe_crowding(const Crowding *crowding, Text *text);
// A dump as lattice data, held in memory.
Status binned_dump_open(Arena *arena, const char *name, const ExpectedData *expected,
                        DataSource *source);
