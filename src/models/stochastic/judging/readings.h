// What users look at in a run, read off its patches at some instants.
#pragma once

#include "models/stochastic/states.h"

enum { READ_INSTANTS = 24, SLABS = 8 };
// With one patch there is only the count. The slabs of each axis follow one another.
typedef enum { READ_COUNT, READ_REACH, READ_CONTRAST, READ_WAVELENGTH, READ_SLABS } Reading;

typedef struct {
  PatchGrid grid;
  int species, steps, every, instants, size;
  float *values;  // [run][instant][species][size]
} Readings;

// It has no room for values yet.
Readings plan_readings(const PatchGrid *grid, int species, int steps);

static inline int64_t run_readings(const Readings *readings) {
  return (int64_t)readings->instants * readings->species * readings->size;
}

static inline int read_step(const Readings *readings, int instant) {
  return MIN(instant * readings->every, readings->steps);
}

static inline bool is_read(const Readings *readings, int step) {
  return step % readings->every == 0 || step == readings->steps;
}

static inline int slab_count(const Readings *readings, int axis) {
  return MIN(readings->grid.patches.size[axis], SLABS);
}

static inline float *reading_at(const Readings *readings, int64_t run, int64_t instant,
                                int species) {
  return readings->values + run * run_readings(readings) +
         (instant * readings->species + species) * readings->size;
}

// `counts` is [species][patch], at a step that is read.
void take_readings(const Readings *readings, int64_t run, int step, const PatchValue *counts);
