// Where trajectories come from: a file, or the simulator.
#pragma once

#include "base/progress.h"
#include "data/lattice.h"

enum { MOST_STEPS = 1000000, MOST_TRAJECTORIES = 10000000, MOST_CONDITIONS = 10000 };

// Trajectories that start from the same distribution. They are consecutive.
typedef struct {
  bool test;
  int first_trajectory, trajectories;
} Condition;

typedef struct {
  Geometry geometry;
  SpeciesList species;
  double dt;       // 0 when the file does not say.
  double spacing;  // Of the sites; likewise.
  int trajectories, frames;
  Condition *conditions;
  int condition_count;
  Words constant_names;
  double *constants;  // [trajectory][constant], if there are any.
  double box[3];      // In continuous space, the sides; 0 when the file does not say.
  bool boundary_known;
  bool size_guessed;  // From the largest coordinates in the file.
} DataLayout;

typedef struct {
  DataLayout layout;
  // For a file: fills `lattices` with one trajectory's consecutive frames.
  Status (*read)(void *reader, int trajectory, int first_frame, int frames, uint8_t *lattices);
  void *reader;
  struct Simulation *simulation;  // Otherwise.
} DataSource;

// Takes bytes of the array [trajectory][frame][site].
typedef struct {
  Status (*put)(void *writer, int64_t offset, const uint8_t *bytes, int64_t count);
  void *writer;
} DataSink;

// Warns once of a frame that is empty between two full ones, since a writer may have lost it.
typedef struct {
  const char *name;
  const Progress *progress;
  int trajectory, last_full, next;  // `last_full` is counted from 1.
} GapWatch;

enum { FULL_FRAME = 10 };
// `particles` need be exact only up to FULL_FRAME.
void watch_for_gap(GapWatch *watch, int trajectory, int frame, int64_t particles);
// Has every frame that is read from the source watched.
Status source_watch_for_gaps(Arena *arena, const char *name, const Progress *progress,
                             DataSource *source);
// A sink that fills the array, which must have room.
DataSink sink_into(void *array);
// Narrows a file's source to these trajectories, which then make up the conditions in order.
Status source_select(Arena *arena, const int *trajectories, Condition *conditions, int count,
                     DataSource *source);
// A source that holds what the sink is given.
Status source_in_memory(Arena *arena, const DataLayout *layout, DataSource *source, DataSink *sink);
// Puts all trajectories into one training condition.
Status single_condition(Arena *arena, DataLayout *layout);

static inline double data_bytes(const DataLayout *layout) {
  return (double)layout->geometry.sites * layout->frames * layout->trajectories;
}
