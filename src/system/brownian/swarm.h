// A growing set of particles, with cell lists for finding those within a range of a point.
#pragma once

#include "system/brownian/space.h"

typedef struct {
  const Domain *domain;
  Particle *particles;
  int32_t *next;  // In the same cell, or -1.
  int count, capacity;
  int cells[3];
  double scales[3];  // Cells to a unit of length.
  bool wide_cells;   // At least twice the range.
  int32_t *heads;    // NULL when the range is 0.
  bool failed;       // Memory ran out, or there were too many particles.
} Swarm;

// `expected` particles bound the number of cells.
void swarm_open(Swarm *swarm, const Domain *domain, double range, double expected);
void swarm_close(Swarm *swarm);
void swarm_add(Swarm *swarm, Particle particle);
// The last particle takes the removed one's index.
void swarm_remove(Swarm *swarm, int index);
// Drops the particles of species 0 and files the rest again, after they have moved.
void swarm_refile(Swarm *swarm);
// The first particle of each occupied cell that the range reaches from `at`; at most 27.
int swarm_nearby(const Swarm *swarm, const double *at, int32_t *firsts);
static inline Frame swarm_frame(const Swarm *swarm) {
  return (Frame){swarm->particles, swarm->count};
}

#define SCOPED_SWARM(name) Swarm name __attribute__((cleanup(swarm_close))) = {0}
