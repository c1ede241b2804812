#include "system/brownian/swarm.h"

#include <stdlib.h>
#include <string.h>

static size_t cell_total(const Swarm *swarm) {
  return (size_t)swarm->cells[0] * (size_t)swarm->cells[1] * (size_t)swarm->cells[2];
}

void swarm_open(Swarm *swarm, const Domain *domain, double range, double expected) {
  *swarm = (Swarm){.domain = domain, .cells = {1, 1, 1}, .wide_cells = true};
  if (range == 0) return;
  const double most_a_side = pow(2 * fmin(expected, MOST_PARTICLES) + 1, 1.0 / domain->dims);
  for (int axis = 0; axis < domain->dims; axis++) {
    swarm->cells[axis] = (int)fmax(1, fmin(domain->size[axis] / range, most_a_side));
    swarm->scales[axis] = swarm->cells[axis] / domain->size[axis];
    swarm->wide_cells = swarm->wide_cells && range * swarm->scales[axis] <= 0.5;
  }
  swarm->heads = malloc(cell_total(swarm) * sizeof *swarm->heads);
  swarm->failed = !swarm->heads;
  swarm_refile(swarm);
}

void swarm_close(Swarm *swarm) {
  free(swarm->particles);
  free(swarm->next);
  free(swarm->heads);
}

static int cell_on_axis(const Swarm *swarm, const double *at, int axis) {
  const int cell = (int)(at[axis] * swarm->scales[axis]);
  return MIN(cell, swarm->cells[axis] - 1);
}

static int32_t *head_of(const Swarm *swarm, int index) {
  int cell = 0;
  for (int axis = 0; axis < swarm->domain->dims; axis++)
    cell = cell * swarm->cells[axis] + cell_on_axis(swarm, swarm->particles[index].at, axis);
  return &swarm->heads[cell];
}

static void file(Swarm *swarm, int index) {
  if (!swarm->heads) return;
  int32_t *head = head_of(swarm, index);
  swarm->next[index] = *head;
  *head = index;
}

static void unfile(Swarm *swarm, int index) {
  if (!swarm->heads) return;
  int32_t *link = head_of(swarm, index);
  while (*link != index) link = &swarm->next[*link];
  *link = swarm->next[index];
}

void swarm_add(Swarm *swarm, Particle particle) {
  if (swarm->count == swarm->capacity && !swarm->failed) {
    const size_t capacity = 2 * (size_t)swarm->capacity + 256;
    Particle *particles = swarm->count < MOST_PARTICLES
                              ? realloc(swarm->particles, capacity * sizeof *particles)
                              : NULL;
    if (particles) swarm->particles = particles;
    int32_t *next = particles ? realloc(swarm->next, capacity * sizeof *next) : NULL;
    if (next) swarm->next = next;
    swarm->failed = !next;
    swarm->capacity = (int)capacity;
  }
  if (swarm->failed) return;
  swarm->particles[swarm->count] = particle;
  file(swarm, swarm->count++);
}

void swarm_remove(Swarm *swarm, int index) {
  unfile(swarm, index);
  if (index == --swarm->count) return;
  unfile(swarm, swarm->count);
  swarm->particles[index] = swarm->particles[swarm->count];
  file(swarm, index);
}

void swarm_refile(Swarm *swarm) {
  if (swarm->heads) memset(swarm->heads, 0xFF, cell_total(swarm) * sizeof *swarm->heads);
  int kept = 0;
  for (int i = 0; i < swarm->count; i++) {
    if (!swarm->particles[i].species) continue;
    swarm->particles[kept] = swarm->particles[i];
    file(swarm, kept++);
  }
  swarm->count = kept;
}

// With `width` 2, only the nearer neighbour along each axis. The loops have fixed lengths and no
// branches, which could not be predicted.
static inline __attribute__((always_inline)) int list_nearby(const Swarm *swarm, const double *at,
                                                             int dims, int width, int32_t *firsts) {
  int choices[3][3] = {{0}}, exists[3][3] = {{1}, {1}, {1}}, count = 0;
#pragma GCC unroll 3
  for (int axis = 0; axis < dims; axis++) {
    const int cells = swarm->cells[axis], own = cell_on_axis(swarm, at, axis);
    const int nearer = 2 * (at[axis] * swarm->scales[axis] - own >= 0.5) - 1;
    choices[axis][0] = own;
#pragma GCC unroll 2
    for (int i = 1; i < width; i++) {
      const int cell = i == 1 ? own + nearer : own - nearer;
      choices[axis][i] = cell + cells * ((cell < 0) - (cell == cells));
      exists[axis][i] = (choices[axis][i] == cell) | (swarm->domain->periodic & (cells > 2));
    }
  }
  const int reached = width * (dims > 1 ? width : 1) * (dims > 2 ? width : 1);
#pragma GCC unroll 27
  for (int i = 0; i < reached; i++) {
    const int x = i % width, y = i / width % width, z = i / width / width;
    const int32_t first =
        swarm->heads[(choices[0][x] * swarm->cells[1] + choices[1][y]) * swarm->cells[2] +
                     choices[2][z]];
    firsts[count] = first;
    count += exists[0][x] & exists[1][y] & exists[2][z] & (first >= 0);
  }
  return count;
}

int swarm_nearby(const Swarm *swarm, const double *at, int32_t *firsts) {
  const int dims = swarm->domain->dims;
  if (!swarm->heads) return 0;
  if (swarm->wide_cells)
    return dims == 1   ? list_nearby(swarm, at, 1, 2, firsts)
           : dims == 2 ? list_nearby(swarm, at, 2, 2, firsts)
                       : list_nearby(swarm, at, 3, 2, firsts);
  return dims == 1   ? list_nearby(swarm, at, 1, 3, firsts)
         : dims == 2 ? list_nearby(swarm, at, 2, 3, firsts)
                     : list_nearby(swarm, at, 3, 3, firsts);
}
