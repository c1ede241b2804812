#include "numerics/flow.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/clones.h"

enum { MOST_COEFFICIENTS = 1 << 25 };

typedef double Lanes __attribute__((vector_size(BASIS_LANES * sizeof(double)), aligned(8)));

static void release_field(void *resource) {
  Field *field = resource;
  free(field->blocks);
  free(field->nodes);
  free(field->slots);
  free(field->coefficients);
}

Status field_create(Arena *arena, int size, Field **field) {
  ALLOCATE(arena, *field, 1);
  (*field)->size = size;
  return arena_adopt(arena, *field, release_field);
}

Status field_add_function(Field *field, int output, const Basis *basis, const int *arguments) {
  const size_t count = (size_t)basis->arguments;
  for (int b = 0; b < field->block_count; b++) {
    Block *block = &field->blocks[b];
    if (block->basis.degree != basis->degree || block->basis.arguments != basis->arguments ||
        memcmp(block->argument, arguments, count * sizeof *arguments) != 0)
      continue;
    size_t a = 0;
    while (a < count && block->basis.cell[a] == basis->cell[a]) a++;
    if (a < count) continue;
    block->output[block->outputs++] = output;
    return SDBM_OK;
  }
  Block *blocks = realloc(field->blocks, (size_t)(field->block_count + 1) * sizeof *blocks);
  if (!blocks) return FAILED("out of memory");
  field->blocks = blocks;
  Block *block = &blocks[field->block_count++];
  *block = (Block){.basis = *basis, .outputs = 1, .output = {output}};
  memcpy(block->argument, arguments, count * sizeof *arguments);
  if (basis_prepare(&block->basis)) return SDBM_OK;
  return BAD_INPUT("degree %d in %d arguments gives more than %d terms", basis->degree,
                   basis->arguments, MAX_BASIS);
}

void field_set_origin(Field *field, const double *state) {
  for (Block *block = field->blocks; block && block < field->blocks + field->block_count; block++)
    for (int a = 0; a < block->basis.arguments; a++)
      block->basis.origin[a] = state[block->argument[a]];
}

void field_enclose(Field *field, const double *states, int64_t count) {
  for (Block *block = field->blocks; block && block < field->blocks + field->block_count; block++) {
    for (int a = 0; a < block->basis.arguments; a++) {
      double low = INFINITY, high = -INFINITY;
      for (int64_t k = 0; k < count; k++) {
        low = fmin(low, states[k * field->size + block->argument[a]]);
        high = fmax(high, states[k * field->size + block->argument[a]]);
      }
      block->basis.origin[a] = (low + high) / 2;
      block->basis.reach[a] = 0.55 * (high - low) + 0.05;
    }
  }
}

// The slot that holds the node, or the free one where it belongs.
static int32_t *slot_of(const Field *field, int block, const int32_t *vertex) {
  uint64_t hash = (uint64_t)block;
  for (int a = 0; a < MAX_Q3_ARGUMENTS; a++)
    hash = (hash + (uint32_t)vertex[a]) * UINT64_C(0x9E3779B97F4A7C15);
  for (hash >>= 32;; hash++) {
    int32_t *slot = &field->slots[hash & (2 * (uint64_t)field->node_capacity - 1)];
    if (*slot < 0) return slot;
    const Node *node = &field->nodes[*slot];
    if (node->block == block && !memcmp(node->vertex, vertex, sizeof node->vertex)) return slot;
  }
}

int field_find_node(const Field *field, int block, const int32_t *vertex) {
  return field->node_count ? *slot_of(field, block, vertex) : -1;
}

static Status make_room(Field *field, int coefficients) {
  if (field->coefficient_count + coefficients > MOST_COEFFICIENTS)
    return FAILED(
        "the field has grown past %d coefficients; use larger cells or lower learning rates",
        MOST_COEFFICIENTS);
  if (field->coefficient_count + coefficients > field->coefficient_capacity) {
    const int capacity = 2 * (field->coefficient_count + coefficients);
    double *larger = realloc(field->coefficients, (size_t)capacity * sizeof *larger);
    if (!larger) return FAILED("out of memory");
    field->coefficients = larger;
    field->coefficient_capacity = capacity;
  }
  if (field->node_count < field->node_capacity) return SDBM_OK;
  const size_t capacity = field->node_capacity ? 2 * (size_t)field->node_capacity : 64;
  Node *nodes = realloc(field->nodes, capacity * sizeof *nodes);
  if (nodes) field->nodes = nodes;
  int32_t *slots = nodes ? realloc(field->slots, 2 * capacity * sizeof *slots) : NULL;
  if (!slots) return FAILED("out of memory");
  field->slots = memset(slots, 0xFF, 2 * capacity * sizeof *slots);
  field->node_capacity = (int)capacity;
  for (int n = 0; n < field->node_count; n++) *slot_of(field, nodes[n].block, nodes[n].vertex) = n;
  return SDBM_OK;
}

Status field_node(Field *field, int block, const int32_t *vertex, const Node **node) {
  int index = field_find_node(field, block, vertex);
  if (index < 0) {
    const int count = field->blocks[block].outputs * field->blocks[block].basis.stride;
    TRY(make_room(field, count));
    index = field->node_count++;
    *slot_of(field, block, vertex) = index;
    field->nodes[index] =
        (Node){block, {vertex[0], vertex[1], vertex[2], vertex[3]}, field->coefficient_count};
    memset(field->coefficients + field->coefficient_count, 0, (size_t)count * sizeof(double));
    field->coefficient_count += count;
  }
  *node = &field->nodes[index];
  return SDBM_OK;
}

void cursor_reset(const Field *field, Cursor *cursor) {
  memset(cursor->known, 0, (size_t)field->block_count);
}

bool field_locate(const Field *field, int block, Cursor *cursor, const double *state,
                  BasisPoint *point) {
  const Basis *basis = &field->blocks[block].basis;
  double arguments[MAX_ARGUMENTS];
  for (int a = 0; a < basis->arguments; a++) arguments[a] = state[field->blocks[block].argument[a]];
  if (!basis_evaluate(basis, arguments, point)) return false;
  if (cursor->known[block] && !memcmp(cursor->cell[block], point->cell, sizeof point->cell))
    return true;
  cursor->known[block] = true;
  memcpy(cursor->cell[block], point->cell, sizeof point->cell);
  for (int corner = 0; corner < basis->corners; corner++) {
    int32_t vertex[MAX_Q3_ARGUMENTS];
    corner_vertex(point->cell, corner, vertex);
    const int node = field_find_node(field, block, vertex);
    cursor->offsets[block][corner] = node < 0 ? -1 : field->nodes[node].offset;
  }
  return true;
}

Status field_touch(Field *field, Cursor *cursor, const double *state) {
  for (int b = 0; b < field->block_count; b++) {
    BasisPoint point;
    if (!field_locate(field, b, cursor, state, &point))
      return FAILED("the parameters have diverged");
    for (int corner = 0; corner < field->blocks[b].basis.corners; corner++) {
      if (cursor->offsets[b][corner] >= 0) continue;
      int32_t vertex[MAX_Q3_ARGUMENTS];
      const Node *node = NULL;
      corner_vertex(point.cell, corner, vertex);
      TRY(field_node(field, b, vertex, &node));
      cursor->offsets[b][corner] = node->offset;
    }
  }
  return SDBM_OK;
}

// Adds to the sums of `count` consecutive outputs, few enough to stay in registers.
static inline __attribute__((always_inline)) void sum_outputs(const Field *field,
                                                              const Block *block,
                                                              const int32_t *offsets,
                                                              const BasisPoint *point, int first,
                                                              int count, double *velocity) {
  const int vectors = block->basis.stride / BASIS_LANES;
  Lanes sums[4] = {{0}, {0}, {0}, {0}};
  for (int corner = 0; corner < block->basis.corners; corner++) {
    if (offsets[corner] < 0) continue;
    const Lanes *node = (const Lanes *)(field->coefficients + offsets[corner]) + first * vectors;
    const Lanes *values = (const Lanes *)point->values + corner * vectors;
    for (int v = 0; v < vectors; v++)
      for (int o = 0; o < count; o++) sums[o] += node[o * vectors + v] * values[v];
  }
  for (int o = 0; o < count; o++)
    velocity[block->output[first + o]] = (sums[o][0] + sums[o][1]) + (sums[o][2] + sums[o][3]);
}

CLONED bool field_velocity(const Field *field, Cursor *cursor, const double *state,
                           double *velocity) {
  memset(velocity, 0, (size_t)field->size * sizeof *velocity);
  for (int b = 0; b < field->block_count; b++) {
    const Block *block = &field->blocks[b];
    BasisPoint point;
    if (!field_locate(field, b, cursor, state, &point)) return false;
    int o = 0;
    for (; o + 3 <= block->outputs; o += 3)
      sum_outputs(field, block, cursor->offsets[b], &point, o, 3, velocity);
    for (; o < block->outputs; o++)
      sum_outputs(field, block, cursor->offsets[b], &point, o, 1, velocity);
  }
  return true;
}

CLONED void field_pullback(const Field *field, Cursor *cursor, const double *state,
                           const double *by_velocity, double *by_coefficients, double *by_state) {
  for (int b = 0; b < field->block_count; b++) {
    const Block *block = &field->blocks[b];
    const int vectors = block->basis.stride / BASIS_LANES, outputs = block->outputs;
    BasisPoint point;
    Lanes weights[MAX_BASIS / BASIS_LANES];
    double by_output[MAX_STATE], by_argument[MAX_ARGUMENTS];
    if (!field_locate(field, b, cursor, state, &point)) continue;
    for (int o = 0; o < outputs; o++) by_output[o] = by_velocity[block->output[o]];
    for (int corner = 0; corner < block->basis.corners; corner++) {
      const int32_t offset = cursor->offsets[b][corner];
      for (int v = 0; v < vectors; v++) {
        const Lanes values = ((const Lanes *)point.values)[corner * vectors + v];
        Lanes weight = {0};
        for (int o = 0; offset >= 0 && o < outputs; o++) {
          weight += ((const Lanes *)(field->coefficients + offset))[o * vectors + v] * by_output[o];
          ((Lanes *)(by_coefficients + offset))[o * vectors + v] += values * by_output[o];
        }
        weights[corner * vectors + v] = weight;
      }
    }
    if (!by_state) continue;
    basis_gradient(&block->basis, &point, (double *)weights, by_argument);
    for (int a = 0; a < block->basis.arguments; a++) by_state[block->argument[a]] += by_argument[a];
  }
}
