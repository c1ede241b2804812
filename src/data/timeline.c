#include "data/timeline.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

Status timeline_mark(Arena *arena, Timeline *timeline, Mark mark) {
  const Mark *latest = timeline->count ? &timeline->marks[timeline->count - 1] : NULL;
  if (latest && latest->run == mark.run && latest->time == mark.time) return SDBM_OK;
  GROW(arena, timeline->marks, timeline->count);
  timeline->marks[timeline->count++] = mark;
  return SDBM_OK;
}

static int in_order(const void *left, const void *right) {
  const Mark *a = left, *b = right;
  if (a->run != b->run) return a->run < b->run ? -1 : 1;
  return a->time != b->time ? (a->time < b->time ? -1 : 1) : a->line - b->line;
}

static double common_stride(const Timeline *timeline) {
  double stride = 0;
  for (int64_t i = 0; i < timeline->count; i++) {
    for (double other = timeline->marks[i].time - timeline->first; other > 0;) {
      const double remainder = fmod(stride, other);
      stride = other;
      other = remainder;
    }
  }
  return fmax(stride, 1);
}

// The least gap between frames, made more exact by the longest span. It is 0 for a single frame.
static double usual_gap(const Timeline *timeline, const Mark *sorted) {
  double gap = INFINITY, span = 0;
  for (int64_t i = 1; i < timeline->count; i++) {
    const double step = sorted[i].time - sorted[i - 1].time;
    span = fmax(span, sorted[i].time - timeline->first);
    if (sorted[i].run == sorted[i - 1].run && step > 1e-9 * fabs(sorted[i].time))
      gap = fmin(gap, step);
  }
  if (!isfinite(gap)) return 0;
  double seen = gap;
  for (int64_t i = 0; i < timeline->count && sorted[i].run == sorted[0].run; i++) {
    const double since = sorted[i].time - timeline->first;
    if (round(since / seen) > 0) seen = since / round(since / seen);
  }
  return span / fmax(round(span / seen), 1);
}

static Status check_times(const Timeline *timeline, const char *advice) {
  for (const Mark *mark = timeline->marks; mark < timeline->marks + timeline->count; mark++) {
    const double steps = (mark->time - timeline->first) / timeline->interval;
    if (!(steps <= MOST_STEPS))
      return BAD_INPUT("%s:%d: %g lies more than %d frames after the first%s", mark->path,
                       mark->line, mark->time, MOST_STEPS, advice);
    if (fabs(steps - round(steps)) > timeline->clock.slack)
      return BAD_INPUT("%s:%d: time %g is not a whole number of frames, of %g each, after %g%s",
                       mark->path, mark->line, mark->time, timeline->interval, timeline->first,
                       advice);
  }
  return SDBM_OK;
}

static int step_of(const Timeline *timeline, double time) {
  return (int)round((time - timeline->first) / timeline->interval);
}

// A missing frame could be an empty one or a cut-off file, so every frame must have a row.
static Status check_whole(const Timeline *timeline, const Mark *sorted, const char *advice,
                          const Progress *progress) {
  int next = 0, short_runs = 0;
  for (const Mark *mark = sorted, *end = sorted + timeline->count; mark < end; mark++) {
    const bool last = mark + 1 == end || mark[1].run != mark->run;
    const bool gap = step_of(timeline, mark->time) > next;
    if (!gap || timeline->clock.skips_empty) next = step_of(timeline, mark->time) + 1;
    if (timeline->clock.skips_empty) {
      if (last && next < timeline->frames && !short_runs++)
        progress_note(progress,
                      "warning: %s ends after %d of %d frames; the rest are taken to be empty, so "
                      "leave it out if it is cut off",
                      mark->path, next, timeline->frames);
    } else if (gap || (last && next < timeline->frames)) {
      return BAD_INPUT(
          "%s:%d: trajectory %d has no row for %s %.10g%s", mark->path, mark->line,
          (int)(mark->run & INT32_MAX), timeline->clock.counts ? "step" : "time",
          timeline->first + next * timeline->interval,
          *advice ? advice
                  : ", so the file may be cut off; a frame with no particles needs a row with no "
                    "coordinates and no species");
    }
    if (last) next = 0;
  }
  return SDBM_OK;
}

Status timeline_settle(Arena *arena, Timeline *timeline, double dt, const Progress *progress) {
  SCOPED_ARENA(scratch);
  const Clock *clock = &timeline->clock;
  const char *advice = "", *path = timeline->marks->path;
  Mark *sorted = NULL;
  ALLOCATE(&scratch, sorted, timeline->count);
  memcpy(sorted, timeline->marks, (size_t)timeline->count * sizeof *sorted);
  qsort(sorted, (size_t)timeline->count, sizeof *sorted, in_order);
  double last = timeline->first = sorted->time;
  for (int64_t i = 0; i < timeline->count; i++) {
    timeline->first = fmin(timeline->first, sorted[i].time);
    last = fmax(last, sorted[i].time);
    if (i && sorted[i].run == sorted[i - 1].run) continue;
    if (timeline->trajectories == MOST_TRAJECTORIES)
      return BAD_INPUT("%s: at most %d trajectories are possible", path, MOST_TRAJECTORIES);
    GROW(arena, timeline->runs, timeline->trajectories);
    timeline->runs[timeline->trajectories++] = sorted[i].run;
  }
  const double gap = clock->counts ? common_stride(timeline) : usual_gap(timeline, sorted);
  timeline->interval = !clock->counts && dt > 0 ? dt : gap > 0 ? gap : 1;
  if (gap > 0 && fabs(gap / timeline->interval - 1) > 0.01)
    FORMAT(&scratch, advice, "; the frames seem to be %g apart, so set simulation.dt = %g", gap,
           gap);
  TRY(check_times(timeline, advice));
  timeline->frames = step_of(timeline, last) + 1;
  if (clock->skips_empty && gap > 1.5 * timeline->interval)
    return BAD_INPUT("%s: no two frames are simulation.dt apart%s", path, advice);
  if (clock->skips_empty &&
      (double)timeline->trajectories * timeline->frames > 1e3 * (double)timeline->count)
    return BAD_INPUT("%s: nearly all of %d frames have no row", path, timeline->frames);
  TRY(check_whole(timeline, sorted, advice, progress));
  if (timeline->first != 0)
    progress_note(progress, "%s: the first frame, at %.10g, is step 0", path, timeline->first);
  if (clock->counts && timeline->interval != 1)
    progress_note(progress,
                  "%s%s: its frames are %.0f of its own steps apart, and each is read as one "
                  "step; simulation.dt must be the time between frames",
                  clock->strides ? "" : "warning: ", path, timeline->interval);
  return SDBM_OK;
}

int64_t timeline_index(const Timeline *timeline, int64_t run, double time) {
  int64_t low = 0;
  for (int64_t high = timeline->trajectories - 1; low < high;) {
    const int64_t middle = (low + high) / 2;
    if (timeline->runs[middle] < run)
      low = middle + 1;
    else
      high = middle;
  }
  return low * timeline->frames + step_of(timeline, time);
}
