// The system to simulate: a lattice, its reactions and the time steps.
#pragma once

#include "data/source.h"
#include "rules/particles.h"
#include "system/reactions.h"

typedef struct {
  double dt;
  int steps, trajectories;  // The trajectories are counted for each condition.
} Schedule;

typedef struct {
  Geometry geometry;
  SpeciesList species;
  Reactions reactions;
  Schedule schedule;
  bool retry;
} System;

Schedule schedule_read(const Config *config);
Status system_read(Arena *arena, const Config *config, System *system);
// The integer tables that kernels run.
void network_build(const System *system, Network *network);

// Advances the species' densities by one time step under the network's mean-field rate equations.
void mean_field_step(const System *system, double *densities);
