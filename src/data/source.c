#include "data/source.h"

Status simulation_source(Arena *arena, const System *system, const InitialConditions *conditions,
                         DataSource *source) {
  const Schedule *schedule = &system->schedule;
  if ((int64_t)conditions->count * schedule->trajectories > MOST_TRAJECTORIES)
    return BAD_INPUT("%d conditions of %d trajectories pass the limit of %d trajectories",
                     conditions->count, schedule->trajectories, MOST_TRAJECTORIES);
  Network *network = NULL;
  ALLOCATE(arena, network, 1);
  network_build(system, network);
  *source = (DataSource){.layout = {system->geometry, system->species, schedule->dt,
                                    conditions->count * schedule->trajectories, schedule->steps + 1,
                                    NULL, conditions->count, true, false},
                         .network = network,
                         .initial = conditions->items};
  ALLOCATE(arena, source->layout.conditions, conditions->count);
  for (int c = 0; c < conditions->count; c++)
    source->layout.conditions[c] =
        (Condition){conditions->items[c].test, c * schedule->trajectories, schedule->trajectories};
  return SDBM_OK;
}

Status single_condition(Arena *arena, DataLayout *layout) {
  ALLOCATE(arena, layout->conditions, 1);
  layout->conditions[0] = (Condition){false, 0, layout->trajectories};
  layout->condition_count = 1;
  return SDBM_OK;
}
