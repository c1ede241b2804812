#include "system/simulation.h"

Status simulation_layout(Arena *arena, const Schedule *schedule,
                         const InitialConditions *conditions, DataLayout *layout) {
  if ((int64_t)conditions->count * schedule->trajectories > MOST_TRAJECTORIES)
    return BAD_INPUT("%d conditions of %d trajectories pass the limit of %d trajectories",
                     conditions->count, schedule->trajectories, MOST_TRAJECTORIES);
  layout->dt = schedule->dt;
  layout->trajectories = conditions->count * schedule->trajectories;
  layout->frames = schedule->steps + 1;
  layout->condition_count = conditions->count;
  ALLOCATE(arena, layout->conditions, conditions->count);
  for (int c = 0; c < conditions->count; c++)
    layout->conditions[c] =
        (Condition){conditions->items[c].test, c * schedule->trajectories, schedule->trajectories};
  return SDBM_OK;
}

Status simulation_source(Arena *arena, const System *system, const InitialConditions *conditions,
                         DataSource *source) {
  Simulation *simulation = NULL;
  ALLOCATE(arena, simulation, 1);
  network_build(system, &simulation->network);
  simulation->initial = conditions->items;
  *source = (DataSource){
      .layout = {.geometry = system->geometry, .species = system->species, .boundary_known = true},
      .simulation = simulation};
  return simulation_layout(arena, &system->schedule, conditions, &source->layout);
}
