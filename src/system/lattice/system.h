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
  const Config *config;
  Constants constants;
  Reactions reactions;  // At the constants' values.
  Schedule schedule;
  bool retry;
  Regions regions;
  double spacing;
  double hops[MAX_SPECIES];  // How often a particle of each species acts in a time step.
} System;

static inline bool is_mobile(const System *system, int species) {
  return system->hops[species - 1] > 0;
}

Schedule schedule_read(const Config *config);
Status system_read(Arena *arena, const Config *config, System *system);
// The same system with these values of its ranges.
Status system_at(Arena *arena, const System *system, const double *range_values, System *changed);
// Draws a value for each range.
void draw_ranges(const Constants *constants, uint64_t seed, uint32_t run, double *range_values);
// The rate of the clock of a reaction's first reactant, whether or not it then finds its partners.
double clock_rate(const System *system, const Reaction *reaction);
int substep_count(const System *system);
// The cost of simulating a step, in sites that take one hop phase and one part of a reaction phase.
double step_work(const System *system);
// How many steps, of all runs together, so many workers can take between two looks at the clock.
int64_t steps_between_polls(const System *system, int64_t workers);
// Refuses rates that would cut a time step too finely.
Status network_check(const System *system);
// A firing that spans patches is tallied where it consumes something, and reaches for its catalyst
// from there. One that only makes mobile particles is tallied at its catalyst, and they cross over.
Anchor reaction_anchor(const System *system, int index);
// How many of the first so many reactions can reach for a catalyst.
int reaching_reactions(const System *system, int count);
// The integer tables that kernels run.
void network_build(const System *system, Network *network);

// That a reaction on a clock finds room for its products, when neighbours are free with this
// chance.
double chance_of_room(const System *system, const Reaction *reaction, double vacancy);
// Advances the species' densities by one time step under the network's mean-field rate equations.
void mean_field_step(const System *system, double *densities);
