// Making and sorting the events of a box of sites.
#pragma once

#include "cpu/cpu.h"
#include "rules/phases.h"

typedef struct {
  Event *items;
  size_t count, capacity;
} EventList;

// Sites from `low` up to, but not including, `high`.
typedef struct {
  int32_t low[3], high[3];
} Box;

// One phase of one time step of one lattice.
typedef struct {
  const VectorKernels *kernels;
  const Network *network;
  uint8_t *lattice;
  Stream stream;
  int part;  // As phase_part gives it.
} Phase;

// These return false when memory runs out.
bool reserve_events(EventList *list, size_t more);
// Appends the box's events. For hops it also marks the particles as waiting.
bool list_events(const Phase *phase, const Box *box, EventList *list);
bool sort_events(EventList *list, EventList *spare);

// The whole reaction phase under `crowded = retry`.
void run_retrying_ticks(const Phase *phase);
