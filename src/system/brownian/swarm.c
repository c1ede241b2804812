#include "system/brownian/swarm.h"

#include <stdlib.h>
#include <string.h>

static size_t cell_total(const Swarm *swarm) {
  return (size_t)swarm->cells[0] * (size_t)swarm->cells[1] * (size_t)swarm->cells[2];
}

void swarm_open(Swarm *swarm, const Domain *domain, double range, double expected) {
  *swarm = (Swarm){.domain = domain, .cells = {1, 1, 1}};
  if (range == 0) return;
  const double most_a_side = pow(2 * fmin(expected, MOST_PARTICLES) + 1, 1.0 / domain->dims);
  for (int axis = 0; axis < domain->dims; axis++)
    swarm->cells[axis] = (int)fmax(1, fmin(domain->size[axis] / range, most_a_side));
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
  const int cell = (int)(at[axis] / swarm->domain->size[axis] * swarm->cells[axis]);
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

int swarm_nearby(const Swarm *swarm, const double *at, int32_t *firsts) {
  if (!swarm->heads) return 0;
  int count = 1;
  firsts[0] = 0;
  for (int axis = 0; axis < swarm->domain->dims; axis++) {
    const int cells = swarm->cells[axis], own = cell_on_axis(swarm, at, axis);
    const bool wraps = swarm->domain->periodic && cells > 2;
    int choices[3] = {own}, choice_count = 1;
    if (own > 0 || wraps) choices[choice_count++] = own > 0 ? own - 1 : cells - 1;
    if (own < cells - 1 || wraps) choices[choice_count++] = own < cells - 1 ? own + 1 : 0;
    for (int choice = choice_count - 1; choice >= 0; choice--)
      for (int i = 0; i < count; i++)
        firsts[choice * count + i] = firsts[i] * cells + choices[choice];
    count *= choice_count;
  }
  for (int i = 0; i < count; i++) firsts[i] = swarm->heads[firsts[i]];
  return count;
}
