// A reaction-diffusion system in a box: the [continuum] section, and its particles.
#pragma once

#include "data/positions/particles.h"
#include "host_random.h"
#include "system/lattice/simulation.h"

// A share of a species' particles, spread normally about a centre.
typedef struct {
  uint8_t species;  // 0 for all of them.
  double share, centre[3], width;
} Bump;

typedef struct {
  double *counts;
  const Placement *placements;  // Further counts, in regions.
  int placement_count;
  Bump *bumps;
  int bump_count;
} Cloud;

typedef struct {
  Domain domain;
  SpeciesList species;
  double diffusion[MAX_SPECIES];
  Regions regions;
  Reactions reactions;  // With the decays.
  Schedule schedule;
  int substeps;  // 0 until choose_substeps has done so.
} Space;

Status space_read(Arena *arena, const Config *config, Space *space);
// The starting clouds of the [initial] sections, and the layout of their trajectories.
Status clouds_read(Arena *arena, const Config *config, const Space *space, uint64_t seed,
                   Cloud **clouds, DataLayout *layout);

// With no trajectories yet.
DataLayout space_layout(const Space *space);
// Reads "A 200, B 10 in left" in place of the cloud's counts.
Status cloud_recount(Arena *arena, const char *counts, const Space *space, Cloud *cloud);
double cloud_count(const Cloud *cloud, int species);
double cloud_total(const Cloud *cloud);
// A pair reaction's events in unit time and volume, at unit densities, if all is well mixed.
double well_mixed_constant(const Reaction *reaction, int dims);

static inline double domain_volume(const Domain *domain) {
  double volume = 1;
  for (int axis = 0; axis < domain->dims; axis++) volume *= domain->size[axis];
  return volume;
}

// Brings a coordinate back into the box, by wrapping or reflecting.
static inline double confine(const Domain *domain, int axis, double x) {
  const double size = domain->size[axis], period = domain->periodic ? size : 2 * size;
  if (x >= 0 && x < size) return x;
  x -= period * floor(x / period);
  return x > size ? period - x : x;
}

static inline double squared_distance(const Domain *domain, const double *a, const double *b) {
  double sum = 0;
  for (int axis = 0; axis < domain->dims; axis++) {
    double gap = fabs(a[axis] - b[axis]);
    if (domain->periodic && 2 * gap > domain->size[axis]) gap = domain->size[axis] - gap;
    sum += gap * gap;
  }
  return sum;
}

static inline Particle uniform_particle(const Domain *domain, int species, Random *random) {
  Particle particle = {{0, 0, 0}, (uint8_t)species};
  for (int axis = 0; axis < domain->dims; axis++)
    particle.at[axis] = domain->size[axis] * random_uniform(random);
  return particle;
}

// Counts the arrivals of a unit-rate process, so any mean is safe from underflow.
static inline int random_poisson(Random *random, double mean) {
  int count = 0;
  while ((mean += log(random_uniform(random))) > 0) count++;
  return count;
}
