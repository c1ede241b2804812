#include "cpu/tiling.h"

#include <omp.h>
#include <stdlib.h>
#include <string.h>

#include "base/clones.h"

enum { TAINTED = 0x40, PASSES = 3, LOOK_AHEAD = 8 };

typedef struct {
  int bits[3];   // A box's sides are powers of two.
  int shift[3];  // How far the first box reaches beyond the lattice's low end.
  int boxes[3], total;
} Tiling;

static Tiling make_tiling(const Geometry *geometry, int pass) {
  static const int bits[3][3] = {{16, 0, 0}, {9, 8, 0}, {7, 5, 5}};
  Tiling tiling = {.total = 1};
  for (int axis = 0; axis < 3; axis++) {
    const int size = geometry->size[axis];
    const bool uncut = size <= 1 << bits[geometry->dims - 1][axis];
    tiling.bits[axis] = uncut ? 30 : bits[geometry->dims - 1][axis];
    tiling.shift[axis] = uncut ? 0 : (1 << tiling.bits[axis]) * pass / PASSES;
    tiling.boxes[axis] = ((size - 1 + tiling.shift[axis]) >> tiling.bits[axis]) + 1;
    tiling.total *= tiling.boxes[axis];
  }
  return tiling;
}

static Box box_at(const Geometry *geometry, const Tiling *tiling, int index) {
  Box box;
  for (int axis = 0; axis < 3; index /= tiling->boxes[axis++]) {
    const int low = (index % tiling->boxes[axis] << tiling->bits[axis]) - tiling->shift[axis];
    box.low[axis] = MAX(low, 0);
    box.high[axis] = MIN(low + (1 << tiling->bits[axis]), geometry->size[axis]);
  }
  return box;
}

static int box_of(const Geometry *geometry, const Tiling *tiling, uint64_t key) {
  const Point point = point_of(geometry, event_site(key));
  int index = 0;
  for (int axis = 2; axis >= 0; axis--)
    index = index * tiling->boxes[axis] +
            ((point.at[axis] + tiling->shift[axis]) >> tiling->bits[axis]);
  return index;
}

static bool on_rim(const Geometry *geometry, const Box *box, int axis, int at) {
  const int size = geometry->size[axis];
  if (box->high[axis] - box->low[axis] == size) return false;
  return (at == box->low[axis] && (at > 0 || geometry->wraps[axis])) ||
         (at == box->high[axis] - 1 && (at < size - 1 || geometry->wraps[axis]));
}

// Clears the box's taints, then taints its rim if asked.
static void reset_taints(const Phase *phase, const Box *box, bool taint_rim) {
  const Geometry *geometry = &phase->network->geometry;
  const int width = box->high[0] - box->low[0];
  const bool left = taint_rim && on_rim(geometry, box, 0, box->low[0]);
  const bool right = taint_rim && on_rim(geometry, box, 0, box->high[0] - 1);
  for (int z = box->low[2]; z < box->high[2]; z++) {
    for (int y = box->low[1]; y < box->high[1]; y++) {
      uint8_t *row =
          phase->lattice + ((int64_t)z * geometry->size[1] + y) * geometry->size[0] + box->low[0];
      const bool rim = taint_rim && (on_rim(geometry, box, 1, y) || on_rim(geometry, box, 2, z));
      const uint8_t taint = rim ? TAINTED : 0;
      for (int x = 0; x < width; x++) row[x] = (uint8_t)((row[x] & ~TAINTED) | taint);
      if (left) row[0] |= TAINTED;
      if (right) row[width - 1] |= TAINTED;
    }
  }
}

// Another box's site is on its rim and already tainted, so it is never written from here.
static void taint(uint8_t *site) {
  if (!(*site & TAINTED)) *site |= TAINTED;
}

static bool must_wait(const Phase *phase, Event event) {
  uint8_t *lattice = phase->lattice;
  const uint32_t site = event_site(event.key);
  if (is_hop_phase(phase->part)) {
    if (!((lattice[site] | lattice[event.place]) & TAINTED)) return false;
    taint(&lattice[event.place]);
  } else {
    // An untainted site's species is final, and only a partner or a second product involves the
    // neighbours.
    const Network *network = phase->network;
    uint8_t marks = lattice[site] & TAINTED;
    if (!marks) {
      const Outcome *outcome =
          pick_outcome(network, network->symbols[lattice[site]].alone, event.choice);
      if (!outcome || outcome->places + outcome->extras == 1) return false;
    }
    const Neighbours *around = neighbours_of(network, site);
    for (int n = 0; n < 6; n++) marks |= lattice[site + around->step[n]];
    if (!(marks & TAINTED)) return false;
    for (int n = 0; n < 6; n++) taint(&lattice[site + around->step[n]]);
  }
  taint(&lattice[site]);
  return true;
}

// Without a list for waiting events, all run.
CLONED static bool run_sorted(const Phase *phase, EventScratch *scratch, EventList *waiting) {
  if (!sort_events(&scratch->events, &scratch->spare)) return false;
  const size_t count = scratch->events.count;
  if (!count) return true;
  if (waiting && !reserve_events(waiting, count)) return false;
  const Phase local = *phase;  // Byte stores could otherwise alias its fields.
  const Event *event = scratch->events.items, *end = event + count;
  for (; event < end; event++) {
    if (end - event > LOOK_AHEAD)
      __builtin_prefetch(&local.lattice[event_site(event[LOOK_AHEAD].key)], 1);
    if (waiting && must_wait(&local, *event))
      waiting->items[waiting->count++] = *event;
    else if (is_hop_phase(local.part))
      run_hop(local.network, local.lattice, *event);
    else
      run_tick(local.network, local.lattice, *event);
  }
  scratch->events.count = 0;
  return true;
}

// Moves the threads' waiting events into `gathered`, box by box. ends[b] closes box b's stretch.
static bool gather_waiting(const Geometry *geometry, const Tiling *tiling, int threads,
                           EventScratch *scratch, EventList *gathered, size_t **ends) {
  const size_t boxes = (size_t)tiling->total;
  size_t *places = calloc((size_t)threads * boxes, sizeof *places);
  if (!places) return false;
#pragma omp parallel for num_threads(threads)
  for (int t = 0; t < threads; t++)
    for (size_t e = 0; e < scratch[t].waiting.count; e++)
      places[(size_t)t * boxes +
             (size_t)box_of(geometry, tiling, scratch[t].waiting.items[e].key)]++;
  size_t total = 0;
  for (size_t b = 0; b < boxes; b++) {
    for (int t = threads - 1; t >= 0; t--) {
      const size_t count = places[(size_t)t * boxes + b];
      places[(size_t)t * boxes + b] = total;
      total += count;
    }
  }
  *ends = places;  // Thread 0 fills the end of each stretch.
  if (!reserve_events(gathered, total + 1)) return false;
#pragma omp parallel for num_threads(threads)
  for (int t = 0; t < threads; t++) {
    for (size_t e = 0; e < scratch[t].waiting.count; e++) {
      const Event event = scratch[t].waiting.items[e];
      gathered->items[places[(size_t)t * boxes + (size_t)box_of(geometry, tiling, event.key)]++] =
          event;
    }
    scratch[t].waiting.count = 0;
  }
  return true;
}

static bool append_events(EventList *list, const Event *events, size_t count) {
  if (!count) return true;
  if (!reserve_events(list, count)) return false;
  memcpy(list->items + list->count, events, count * sizeof *events);
  list->count += count;
  return true;
}

static void reset_all_taints(const Phase *phase, const Tiling *tiling, int threads,
                             bool taint_rims) {
#pragma omp parallel for num_threads(threads) schedule(static)
  for (int b = 0; b < tiling->total; b++) {
    const Box box = box_at(&phase->network->geometry, tiling, b);
    reset_taints(phase, &box, taint_rims);
  }
}

static bool run_pass(const Phase *phase, int pass, int threads, EventScratch *scratch) {
  const Geometry *geometry = &phase->network->geometry;
  const Tiling tiling = make_tiling(geometry, pass);
  EventList *gathered = &scratch[threads].waiting;
  size_t *ends = NULL;
  bool done = pass == 0 || gather_waiting(geometry, &tiling, threads, scratch, gathered, &ends);
  const int boxes = done ? tiling.total : 0;
  reset_all_taints(phase, &tiling, threads, true);
#pragma omp parallel for num_threads(threads) schedule(dynamic) reduction(&& : done)
  for (int b = 0; b < boxes; b++) {
    EventScratch *own = &scratch[omp_get_thread_num()];
    const Box box = box_at(geometry, &tiling, b);
    const size_t first = ends && b ? ends[b - 1] : 0;
    done = done &&
           (ends ? append_events(&own->events, gathered->items + first, ends[b] - first)
                 : list_events(phase, &box, &own->events)) &&
           run_sorted(phase, own, &own->waiting);
  }
  free(ends);
  return done;
}

bool run_phase_in_boxes(const Phase *phase, int threads, EventScratch *scratch) {
  for (int pass = 0; pass < PASSES; pass++)
    if (!run_pass(phase, pass, threads, scratch)) return false;
  const Tiling tiling = make_tiling(&phase->network->geometry, 0);
  reset_all_taints(phase, &tiling, threads, false);
  for (int t = 0; t < threads; t++) {
    if (!append_events(&scratch->events, scratch[t].waiting.items, scratch[t].waiting.count))
      return false;
    scratch[t].waiting.count = 0;
  }
  return run_sorted(phase, scratch, NULL);
}
