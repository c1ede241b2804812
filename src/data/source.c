#include "data/source.h"
#include <string.h>
#include "base/host.h"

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

typedef struct {
  int64_t sites, frames;
  uint8_t *lattices;
} Held;

static Status read_held(void *reader, int trajectory, int first_frame, int frames,
                        uint8_t *lattices) {
  const Held *held = reader;
  memcpy(lattices, held->lattices + (trajectory * held->frames + first_frame) * held->sites,
         (size_t)(frames * held->sites));
  return SDBM_OK;
}

static Status put_bytes(void *array, int64_t offset, const uint8_t *bytes, int64_t count) {
  memcpy((uint8_t *)array + offset, bytes, (size_t)count);
  return SDBM_OK;
}

DataSink sink_into(void *array) {
  return (DataSink){put_bytes, array};
}

Status source_in_memory(Arena *arena, const DataLayout *layout, DataSource *source,
                        DataSink *sink) {
  Held *held = NULL;
  TRY(require_memory(data_bytes(layout), "holding the lattices"));
  ALLOCATE(arena, held, 1);
  *held = (Held){layout->geometry.sites, layout->frames, NULL};
  ALLOCATE(arena, held->lattices, data_bytes(layout));
  *source = (DataSource){.layout = *layout, .read = read_held, .reader = held};
  *sink = sink_into(held->lattices);
  return SDBM_OK;
}

void watch_for_gap(GapWatch *watch, int trajectory, int frame, int64_t particles) {
  if (trajectory != watch->trajectory || frame != watch->next) watch->last_full = 0;
  if (particles >= FULL_FRAME && watch->last_full && watch->last_full < frame) {
    progress_note(
        watch->progress,
        "warning: %.*s: trajectory %d is empty at step %d, between full frames; that frame "
        "may be lost",
        (int)strcspn(watch->name, "\n"), watch->name, trajectory, watch->last_full);
    watch->progress = NULL;
  }
  if (particles) watch->last_full = particles >= FULL_FRAME ? frame + 1 : 0;
  watch->trajectory = trajectory;
  watch->next = frame + 1;
}

typedef struct {
  DataSource inner;
  GapWatch watch;
} Watched;

static Status read_watched(void *self, int trajectory, int first_frame, int frames,
                           uint8_t *lattices) {
  Watched *watched = self;
  const int64_t sites = watched->inner.layout.geometry.sites;
  TRY(watched->inner.read(watched->inner.reader, trajectory, first_frame, frames, lattices));
  for (int frame = 0; watched->watch.progress && frame < frames; frame++) {
    int64_t particles = 0;
    for (int64_t site = 0; site < sites && particles < FULL_FRAME; site++)
      particles += lattices[frame * sites + site] != 0;
    watch_for_gap(&watched->watch, trajectory, first_frame + frame, particles);
  }
  return SDBM_OK;
}

Status source_watch_for_gaps(Arena *arena, const char *name, const Progress *progress,
                             DataSource *source) {
  Watched *watched = NULL;
  ALLOCATE(arena, watched, 1);
  *watched = (Watched){*source, {.name = name, .progress = progress}};
  source->read = read_watched;
  source->reader = watched;
  return SDBM_OK;
}
