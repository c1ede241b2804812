// The simulator as a source of data.
#pragma once

#include "base/progress.h"
#include "system/conditions.h"
#include "system/lattice/network.h"

// Runs numbered from here are never trained on.
enum { FIRST_FRESH_RUN = 1 << 30 };

typedef struct Simulation {
  Engine engine;
  const System *system;
  const InitialCondition *initial;
  uint32_t first_run;  // Numbers the random streams.
} Simulation;

// Plain counts are taken to be written for `sites` sites.
static inline StartSpace start_space(const System *system, int64_t sites) {
  return (StartSpace){&system->species, &system->geometry, &system->regions, sites};
}

// Fills in the layout's times and conditions.
Status simulation_layout(Arena *arena, const Schedule *schedule,
                         const InitialConditions *conditions, DataLayout *layout);
Status simulation_source(Arena *arena, const System *system, const InitialConditions *conditions,
                         DataSource *source);
// Draws the ranges of the constants for each trajectory, or else once for each condition.
Status simulation_draw_constants(Arena *arena, uint64_t seed, bool by_condition,
                                 DataSource *source);
// Runs the job, unless the vigil cuts it short.
Status simulation_run(Backend *backend, const SimulationJob *job, Vigil *vigil);
// The shape of a job's tallies, for these patches.
Status simulation_tally(Arena *arena, const System *system, const PatchGrid *grid, Tally *tally);
// The job's networks, for the source's trajectories from `first` on.
Status simulation_networks(Arena *arena, const DataSource *source, const Network *shared, int first,
                           SimulationJob *job);
