#include "data/source.h"

Status single_condition(Arena *arena, DataLayout *layout) {
  ALLOCATE(arena, layout->conditions, 1);
  layout->conditions[0] = (Condition){false, 0, layout->trajectories};
  layout->condition_count = 1;
  return SDBM_OK;
}

typedef struct {
  DataSource whole;
  const int *trajectories;
} Selection;

static Status read_selected(void *reader, int trajectory, int first_frame, int frames,
                            uint8_t *lattices) {
  const Selection *selection = reader;
  return selection->whole.read(selection->whole.reader, selection->trajectories[trajectory],
                               first_frame, frames, lattices);
}

Status source_select(Arena *arena, const int *trajectories, Condition *conditions, int count,
                     DataSource *source) {
  DataLayout *layout = &source->layout;
  const int64_t names = layout->constant_names.count;
  Selection *selection = NULL;
  ALLOCATE(arena, selection, 1);
  *selection = (Selection){*source, trajectories};
  source->read = read_selected;
  source->reader = selection;
  layout->conditions = conditions;
  layout->condition_count = count;
  layout->trajectories =
      conditions[count - 1].first_trajectory + conditions[count - 1].trajectories;
  if (layout->constants) ALLOCATE(arena, layout->constants, layout->trajectories * names);
  for (int64_t i = 0; layout->constants && i < layout->trajectories * names; i++)
    layout->constants[i] =
        selection->whole.layout.constants[trajectories[i / names] * names + i % names];
  return SDBM_OK;
}
