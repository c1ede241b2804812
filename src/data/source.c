#include "data/source.h"

Status single_condition(Arena *arena, DataLayout *layout) {
  ALLOCATE(arena, layout->conditions, 1);
  layout->conditions[0] = (Condition){false, 0, layout->trajectories};
  layout->condition_count = 1;
  return SDBM_OK;
}
