// The right-hand side of the ODE: a sparse sum of basis functions for each parameter.
#pragma once

#include "base/arena.h"
#include "numerics/basis.h"

enum { MAX_STATE = 128 };

// The functions that share their arguments and cells, and so their basis.
typedef struct {
  Basis basis;
  int argument[MAX_ARGUMENTS];
  int outputs, output[MAX_STATE];
} Block;

typedef struct {
  int32_t block;
  int32_t vertex[MAX_Q3_ARGUMENTS];
  int32_t offset;  // Of its coefficients, which are held as [output][stride].
} Node;

// A node that does not exist has zero coefficients.
typedef struct {
  int size;  // Of the state.
  Block *blocks;
  int block_count;
  Node *nodes;
  int node_count, node_capacity;
  int32_t *slots;  // An open hash table of node numbers, -1 when free.
  double *coefficients;
  int coefficient_count, coefficient_capacity;
} Flow;

// Remembers the nodes of the cell last visited in each block. Start with `known` false, and again
// whenever nodes have been added by other means.
typedef struct {
  bool known[MAX_STATE];
  int32_t cell[MAX_STATE][MAX_Q3_ARGUMENTS];
  int32_t offsets[MAX_STATE][MAX_CORNERS];
} Cursor;

// An empty flow that lasts as long as the arena.
Status flow_create(Arena *arena, int size, Flow **flow);
// Gives `output` a function. `basis` needs its degree, arguments and cells.
Status flow_add_function(Flow *flow, int output, const Basis *basis, const int *arguments);
void flow_set_origin(Flow *flow, const double *state);
// Centres an empty flow on these states and holds each argument to a little beyond them, so that a
// start far from them meets a bounded flow, where a polynomial would blow up.
void flow_enclose(Flow *flow, const double *states, int64_t count);
// Finds the node, adding it if need be.
Status flow_node(Flow *flow, int block, const int32_t *vertex, const Node **node);
// Adds the nodes that a state touches.
Status flow_touch(Flow *flow, Cursor *cursor, const double *state);
int flow_find_node(const Flow *flow, int block, const int32_t *vertex);

static inline void corner_vertex(const int32_t *cell, int corner, int32_t *vertex) {
  for (int a = 0; a < MAX_Q3_ARGUMENTS; a++) vertex[a] = cell[a] + (corner >> a & 1);
}

void cursor_reset(const Flow *flow, Cursor *cursor);
// Evaluates a block's basis and moves the cursor there. False when the state has diverged.
bool flow_locate(const Flow *flow, int block, Cursor *cursor, const double *state,
                 BasisPoint *point);
bool flow_velocity(const Flow *flow, Cursor *cursor, const double *state, double *velocity);
// Given the derivative of a loss by the velocity, adds its derivatives by the coefficients and,
// unless `by_state` is NULL, by the state.
void flow_pullback(const Flow *flow, Cursor *cursor, const double *state, const double *by_velocity,
                   double *by_coefficients, double *by_state);
