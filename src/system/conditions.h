// Initial conditions: particle counts or Boltzmann distributions, listed or drawn from ranges.
#pragma once

#include "boltzmann/sampler.h"
#include "data/source.h"

typedef struct {
  bool test;
  const char *label;       // Of its [initial.LABEL] section.
  const Boltzmann *model;  // NULL when `values` are the species' counts.
  double *values;
} InitialCondition;

typedef struct {
  InitialCondition *items;
  int count;
} InitialConditions;

// `capacity` is the number of sites, or 0 in continuous space.
Status conditions_read(Arena *arena, const Config *config, const SpeciesList *species,
                       int64_t capacity, uint64_t seed, InitialConditions *conditions);
// Keeps the densities of conditions that were read for another lattice.
void conditions_scale(InitialConditions *conditions, const Geometry *from, const Geometry *to);
// Reads "A 200, B 10%" into one count for each species.
Status counts_parse(const char *text, const SpeciesList *species, int64_t capacity, double *counts);

// Writes the starting lattices of consecutive trajectories, `spacing` bytes apart.
Status conditions_place(const InitialCondition *condition, const Sampler *sampler,
                        uint32_t first_trajectory, int trajectories, Store *lattices,
                        int64_t spacing);
