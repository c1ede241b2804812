#include "numerics/flow.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/clones.h"

enum { MOST_COEFFICIENTS = 1 << 25 };

typedef double Lanes __attribute__((vector_size(BASIS_LANES * sizeof(double)), aligned(8)));

static void release_flow(void *resource) {
  Flow *flow = resource;
  free(flow->blocks);
  free(flow->nodes);
  free(flow->slots);
  free(flow->coefficients);
}

Status flow_create(Arena *arena, int size, Flow **flow) {
  ALLOCATE(arena, *flow, 1);
  (*flow)->size = size;
  return arena_adopt(arena, *flow, release_flow);
}

Status flow_add_function(Flow *flow, int output, const Basis *basis, const int *arguments) {
  const size_t count = (size_t)basis->arguments;
  for (int b = 0; b < flow->block_count; b++) {
    Block *block = &flow->blocks[b];
    if (block->basis.degree != basis->degree || block->basis.arguments != basis->arguments ||
        memcmp(block->argument, arguments, count * sizeof *arguments) != 0)
      continue;
    size_t a = 0;
    while (a < count && block->basis.cell[a] == basis->cell[a]) a++;
    if (a < count) continue;
    block->output[block->outputs++] = output;
    return SDBM_OK;
  }
  Block *blocks = realloc(flow->blocks, (size_t)(flow->block_count + 1) * sizeof *blocks);
  if (!blocks) return FAILED("out of memory");
  flow->blocks = blocks;
  Block *block = &blocks[flow->block_count++];
  *block = (Block){.basis = *basis, .outputs = 1, .output = {output}};
  memcpy(block->argument, arguments, count * sizeof *arguments);
  if (basis_prepare(&block->basis)) return SDBM_OK;
  return BAD_INPUT("degree %d in %d arguments gives more than %d terms", basis->degree,
                   basis->arguments, MAX_BASIS);
}

void flow_set_origin(Flow *flow, const double *state) {
  for (Block *block = flow->blocks; block && block < flow->blocks + flow->block_count; block++)
    for (int a = 0; a < block->basis.arguments; a++)
      block->basis.origin[a] = state[block->argument[a]];
}

void flow_enclose(Flow *flow, const double *states, int64_t count) {
  for (Block *block = flow->blocks; block && block < flow->blocks + flow->block_count; block++) {
    for (int a = 0; a < block->basis.arguments; a++) {
      double low = INFINITY, high = -INFINITY;
      for (int64_t k = 0; k < count; k++) {
        low = fmin(low, states[k * flow->size + block->argument[a]]);
        high = fmax(high, states[k * flow->size + block->argument[a]]);
      }
      block->basis.origin[a] = (low + high) / 2;
      block->basis.reach[a] = 0.55 * (high - low) + 0.05;
    }
  }
}

// The slot that holds the node, or the free one where it belongs.
static int32_t *slot_of(const Flow *flow, int block, const int32_t *vertex) {
  uint64_t hash = (uint64_t)block;
  for (int a = 0; a < MAX_Q3_ARGUMENTS; a++)
    hash = (hash + (uint32_t)vertex[a]) * UINT64_C(0x9E3779B97F4A7C15);
  for (hash >>= 32;; hash++) {
    int32_t *slot = &flow->slots[hash & (2 * (uint64_t)flow->node_capacity - 1)];
    if (*slot < 0) return slot;
    const Node *node = &flow->nodes[*slot];
    if (node->block == block && !memcmp(node->vertex, vertex, sizeof node->vertex)) return slot;
  }
}

int flow_find_node(const Flow *flow, int block, const int32_t *vertex) {
  return flow->node_count ? *slot_of(flow, block, vertex) : -1;
}

static Status make_room(Flow *flow, int coefficients) {
  if (flow->coefficient_count + coefficients > MOST_COEFFICIENTS)
    return FAILED(
        "the field has grown past %d coefficients; use larger cells or lower learning rates",
        MOST_COEFFICIENTS);
  if (flow->coefficient_count + coefficients > flow->coefficient_capacity) {
    const int capacity = 2 * (flow->coefficient_count + coefficients);
    double *larger = realloc(flow->coefficients, (size_t)capacity * sizeof *larger);
    if (!larger) return FAILED("out of memory");
    flow->coefficients = larger;
    flow->coefficient_capacity = capacity;
  }
  if (flow->node_count < flow->node_capacity) return SDBM_OK;
  const size_t capacity = flow->node_capacity ? 2 * (size_t)flow->node_capacity : 64;
  Node *nodes = realloc(flow->nodes, capacity * sizeof *nodes);
  if (nodes) flow->nodes = nodes;
  int32_t *slots = nodes ? realloc(flow->slots, 2 * capacity * sizeof *slots) : NULL;
  if (!slots) return FAILED("out of memory");
  flow->slots = memset(slots, 0xFF, 2 * capacity * sizeof *slots);
  flow->node_capacity = (int)capacity;
  for (int n = 0; n < flow->node_count; n++) *slot_of(flow, nodes[n].block, nodes[n].vertex) = n;
  return SDBM_OK;
}

Status flow_node(Flow *flow, int block, const int32_t *vertex, const Node **node) {
  int index = flow_find_node(flow, block, vertex);
  if (index < 0) {
    const int count = flow->blocks[block].outputs * flow->blocks[block].basis.stride;
    TRY(make_room(flow, count));
    index = flow->node_count++;
    *slot_of(flow, block, vertex) = index;
    flow->nodes[index] =
        (Node){block, {vertex[0], vertex[1], vertex[2], vertex[3]}, flow->coefficient_count};
    memset(flow->coefficients + flow->coefficient_count, 0, (size_t)count * sizeof(double));
    flow->coefficient_count += count;
  }
  *node = &flow->nodes[index];
  return SDBM_OK;
}

void cursor_reset(const Flow *flow, Cursor *cursor) {
  memset(cursor->known, 0, (size_t)flow->block_count);
}

bool flow_locate(const Flow *flow, int block, Cursor *cursor, const double *state,
                 BasisPoint *point) {
  const Basis *basis = &flow->blocks[block].basis;
  double arguments[MAX_ARGUMENTS];
  for (int a = 0; a < basis->arguments; a++) arguments[a] = state[flow->blocks[block].argument[a]];
  if (!basis_evaluate(basis, arguments, point)) return false;
  if (cursor->known[block] && !memcmp(cursor->cell[block], point->cell, sizeof point->cell))
    return true;
  cursor->known[block] = true;
  memcpy(cursor->cell[block], point->cell, sizeof point->cell);
  for (int corner = 0; corner < basis->corners; corner++) {
    int32_t vertex[MAX_Q3_ARGUMENTS];
    corner_vertex(point->cell, corner, vertex);
    const int node = flow_find_node(flow, block, vertex);
    cursor->offsets[block][corner] = node < 0 ? -1 : flow->nodes[node].offset;
  }
  return true;
}

Status flow_touch(Flow *flow, Cursor *cursor, const double *state) {
  for (int b = 0; b < flow->block_count; b++) {
    BasisPoint point;
    if (!flow_locate(flow, b, cursor, state, &point)) return FAILED("the parameters have diverged");
    for (int corner = 0; corner < flow->blocks[b].basis.corners; corner++) {
      if (cursor->offsets[b][corner] >= 0) continue;
      int32_t vertex[MAX_Q3_ARGUMENTS];
      const Node *node = NULL;
      corner_vertex(point.cell, corner, vertex);
      TRY(flow_node(flow, b, vertex, &node));
      cursor->offsets[b][corner] = node->offset;
    }
  }
  return SDBM_OK;
}

// Adds to the sums of `count` consecutive outputs, few enough to stay in registers.
static inline __attribute__((always_inline)) void sum_outputs(const Flow *flow, const Block *block,
                                                              const int32_t *offsets,
                                                              const BasisPoint *point, int first,
                                                              int count, double *velocity) {
  const int vectors = block->basis.stride / BASIS_LANES;
  Lanes sums[4] = {{0}, {0}, {0}, {0}};
  for (int corner = 0; corner < block->basis.corners; corner++) {
    if (offsets[corner] < 0) continue;
    const Lanes *node = (const Lanes *)(flow->coefficients + offsets[corner]) + first * vectors;
    const Lanes *values = (const Lanes *)point->values + corner * vectors;
    for (int v = 0; v < vectors; v++)
      for (int o = 0; o < count; o++) sums[o] += node[o * vectors + v] * values[v];
  }
  for (int o = 0; o < count; o++)
    velocity[block->output[first + o]] = (sums[o][0] + sums[o][1]) + (sums[o][2] + sums[o][3]);
}

CLONED bool flow_velocity(const Flow *flow, Cursor *cursor, const double *state, double *velocity) {
  memset(velocity, 0, (size_t)flow->size * sizeof *velocity);
  for (int b = 0; b < flow->block_count; b++) {
    const Block *block = &flow->blocks[b];
    BasisPoint point;
    if (!flow_locate(flow, b, cursor, state, &point)) return false;
    int o = 0;
    for (; o + 3 <= block->outputs; o += 3)
      sum_outputs(flow, block, cursor->offsets[b], &point, o, 3, velocity);
    for (; o < block->outputs; o++)
      sum_outputs(flow, block, cursor->offsets[b], &point, o, 1, velocity);
  }
  return true;
}

CLONED void flow_pullback(const Flow *flow, Cursor *cursor, const double *state,
                          const double *by_velocity, double *by_coefficients, double *by_state) {
  for (int b = 0; b < flow->block_count; b++) {
    const Block *block = &flow->blocks[b];
    const int vectors = block->basis.stride / BASIS_LANES, outputs = block->outputs;
    BasisPoint point;
    Lanes weights[MAX_BASIS / BASIS_LANES];
    double by_output[MAX_STATE], by_argument[MAX_ARGUMENTS];
    if (!flow_locate(flow, b, cursor, state, &point)) continue;
    for (int o = 0; o < outputs; o++) by_output[o] = by_velocity[block->output[o]];
    for (int corner = 0; corner < block->basis.corners; corner++) {
      const int32_t offset = cursor->offsets[b][corner];
      for (int v = 0; v < vectors; v++) {
        const Lanes values = ((const Lanes *)point.values)[corner * vectors + v];
        Lanes weight = {0};
        for (int o = 0; offset >= 0 && o < outputs; o++) {
          weight += ((const Lanes *)(flow->coefficients + offset))[o * vectors + v] * by_output[o];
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
