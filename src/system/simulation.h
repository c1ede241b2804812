// The simulator as a source of data.
#pragma once

#include "system/conditions.h"
#include "system/system.h"

typedef struct Simulation {
  Network network;
  const InitialCondition *initial;
} Simulation;

// Fills in the layout's times and conditions.
Status simulation_layout(Arena *arena, const Schedule *schedule,
                         const InitialConditions *conditions, DataLayout *layout);
Status simulation_source(Arena *arena, const System *system, const InitialConditions *conditions,
                         DataSource *source);
