// The solutions that descent has already found. An update changes the field only near its window,
// so most steps before the window need not be solved again.
#pragma once

#include "numerics/ode.h"

typedef struct {
  int lines, frames;
  int valid;       // The solutions are right up to this step.
  double *states;  // [line][step][parameter]
  double *boxes;   // [line][step][low, high][parameter]: around the step's substeps.
} Solved;

// `starts` holds each line's at the place that `order` gives.
Status solved_create(Arena *arena, int size, int steps, const double *starts, const int *order,
                     int lines, Solved *solved);
// Solves one line up to `last`. `trace` receives the substeps from step `first` on.
bool solved_extend(Solved *solved, const Dynamics *dynamics, int line, int first, int last,
                   double *trace);
const double *solved_state(const Solved *solved, int size, int line, int step);
// Call after the nodes that steps `first` up to `last` touch have changed.
void solved_outdate(Solved *solved, const Flow *flow, int first, int last);
