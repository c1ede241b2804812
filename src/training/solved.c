#include "training/solved.h"

#include <math.h>
#include <string.h>

static int64_t place_of(const Solved *solved, int size, int line, int step) {
  return ((int64_t)line * solved->frames + step) * size;
}

const double *solved_state(const Solved *solved, int size, int line, int step) {
  return solved->states + place_of(solved, size, line, step);
}

Status solved_create(Arena *arena, int size, int steps, const double *starts, const int *order,
                     int lines, Solved *solved) {
  *solved = (Solved){.lines = lines, .frames = steps + 1};
  ALLOCATE(arena, solved->states, place_of(solved, size, lines, 0));
  ALLOCATE(arena, solved->boxes, 2 * place_of(solved, size, lines, 0));
  for (int line = 0; line < lines; line++)
    memcpy(solved->states + place_of(solved, size, line, 0), starts + (int64_t)order[line] * size,
           (size_t)size * sizeof *starts);
  return SDBM_OK;
}

static void widen_box(double *box, int size, const double *low, const double *high, bool first) {
  for (int p = 0; p < size; p++) {
    box[p] = first || low[p] < box[p] ? low[p] : box[p];
    box[size + p] = first || high[p] > box[size + p] ? high[p] : box[size + p];
  }
}

bool solved_extend(Solved *solved, const Dynamics *dynamics, int line, int first, int last,
                   double *trace) {
  const int size = dynamics->flow->size;
  Cursor cursor;
  cursor_reset(dynamics->flow, &cursor);
  for (int step = MIN(solved->valid, first); step < last; step++) {
    const int64_t place = place_of(solved, size, line, step);
    double *substeps = trace + (int64_t)MAX(step - first, 0) * dynamics->substeps * size;
    double *next =
        memcpy(solved->states + place + size, solved->states + place, (size_t)size * sizeof *next);
    if (!ode_advance(dynamics, &cursor, 1, next, substeps)) return false;
    for (int k = 0; k < dynamics->substeps; k++, substeps += size)
      widen_box(solved->boxes + 2 * place, size, substeps, substeps, k == 0);
  }
  return true;
}

// States that are more than two cells apart along some argument share no node.
static bool may_share_nodes(const Flow *flow, const double *box, const double *other) {
  for (const Block *block = flow->blocks; block < flow->blocks + flow->block_count; block++) {
    bool apart = false;
    for (int a = 0; !block->basis.degree && a < block->basis.arguments; a++) {
      const int low = block->argument[a], high = low + flow->size;
      apart = apart ||
              (block->basis.reach[a] == 0 &&
               fmax(box[low] - other[high], other[low] - box[high]) > 2.001 * block->basis.cell[a]);
    }
    if (!apart) return true;
  }
  return false;
}

void solved_outdate(Solved *solved, const Flow *flow, int first, int last) {
  const int size = flow->size;
  double window[2 * MAX_STATE] = {0};
  for (int line = 0; line < solved->lines; line++) {
    for (int step = first; step < last; step++) {
      const double *box = solved->boxes + 2 * place_of(solved, size, line, step);
      widen_box(window, size, box, box + size, line == 0 && step == first);
    }
  }
  solved->valid = first;
  for (int line = 0; line < solved->lines; line++)
    for (int step = 0; step < solved->valid; step++)
      if (may_share_nodes(flow, solved->boxes + 2 * place_of(solved, size, line, step), window))
        solved->valid = step;
}
