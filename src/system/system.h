// The system to simulate: a lattice, its reactions and the time steps.
#pragma once

#include "rules/particles.h"
#include "system/reactions.h"

enum { MOST_STEPS = 1000000, MOST_TRAJECTORIES = 10000000 };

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

Status schedule_read(const Config *config, Schedule *schedule);
Status system_read(Arena *arena, const Config *config, System *system);
// The integer tables that kernels run.
void network_build(const System *system, Network *network);

// Advances the species' densities by one time step under the network's mean-field rate equations.
void mean_field_step(const System *system, double *densities);
