#include "data/source.h"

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
  Network *network = NULL;
  ALLOCATE(arena, network, 1);
  network_build(system, network);
  *source = (DataSource){
      .layout = {.geometry = system->geometry, .species = system->species, .boundary_known = true},
      .network = network,
      .initial = conditions->items};
  return simulation_layout(arena, &system->schedule, conditions, &source->layout);
}

Status single_condition(Arena *arena, DataLayout *layout) {
  ALLOCATE(arena, layout->conditions, 1);
  layout->conditions[0] = (Condition){false, 0, layout->trajectories};
  layout->condition_count = 1;
  return SDBM_OK;
}
