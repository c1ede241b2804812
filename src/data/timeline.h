// Turns the trajectory numbers and times that files hold into trajectories and steps from 0.
#pragma once

#include "data/source.h"

// A place in a file where another frame begins, or goes on.
typedef struct {
  int64_t run;  // Tells trajectories apart; its lower half is the number that the file gives.
  double time;
  const char *path;
  int line;
} Mark;

typedef struct {
  bool counts;       // The times are numbers of steps or frames, and say nothing of dt.
  bool skips_empty;  // The format cannot show a frame with no particles.
  double slack;      // How far, in frames, a time may lie from its frame.
  bool strides;      // It is usual for the format to keep only some steps.
} Clock;

typedef struct {
  Clock clock;
  Mark *marks;  // In the order of the files.
  int64_t count;
  // Set by timeline_settle.
  int64_t *runs;
  int trajectories, frames;
  double first, interval;
} Timeline;

Status timeline_mark(Arena *arena, Timeline *timeline, Mark mark);
// Refuses uneven times and missing frames. With a `dt` of 0, the times give the interval.
Status timeline_settle(Arena *arena, Timeline *timeline, double dt, const Progress *progress);
// The place of a marked frame among [trajectory][step].
int64_t timeline_index(const Timeline *timeline, int64_t run, double time);
