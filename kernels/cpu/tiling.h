// Runs one phase of a large lattice on all threads, with the result of the serial order.
//
// The lattice is cut into boxes, and each runs its own events by key. A site on a box's rim is
// tainted, since other boxes can reach it. An event that touches a tainted site is put off and
// taints the rest of its sites, so no event ever overtakes an earlier one that it conflicts with.
// The events put off get the same treatment in shifted boxes, and the last few run serially.
#pragma once

#include "cpu/events.h"

typedef struct {
  EventList events, spare, waiting;
  char separation[128];  // Keeps the threads' lists on their own cache lines.
} EventScratch;

// `scratch` has an entry for each thread and one more. It returns false when memory runs out.
bool run_phase_in_boxes(const Phase *phase, int threads, EventScratch *scratch);
