// What was measured, from a table or from lattices.
#pragma once

#include "models/stochastic/stochastic.h"

enum { MOST_PROBES = 1024, MOST_MEASUREMENTS = 20000, NO_AXIS = -1 };

// A count or a counter, on the whole lattice, in a region, or in a slab of it.
typedef struct {
  int observable, region, axis;
  int32_t low, high;
} Scope;

typedef struct {
  Scope scope;
  const char *name;
  Zone zone;
  float *shares;  // Of each patch; NULL for the whole lattice.
} Probe;

typedef struct {
  Scope scope;
  int run, probe, line;
  double step, value;
  double parts;  // The rows of a profile that it adds up.
} Measurement;

typedef struct {
  const char *name;
  Measurement *items;  // By run, step and scope.
  Probe *probes;
  int count, probe_count, runs, last_step;
  DataSource lattices;  // If it has a reader, the measurements are of these.
} Observed;

// Lattices may give the model their size.
Status observed_read(StochasticModel *model, const char *name, Observed *observed);
Status add_measurement(Arena *arena, Measurement measurement, Observed *observed);
// Says so if the text is a table of particles, and then reads nothing.
Status observed_table_read(const StochasticModel *model, char *text, bool *of_particles,
                           Observed *observed);
