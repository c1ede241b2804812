#include "training/preconditioner.h"

#include <lapacke.h>
#include <string.h>

static void add_state(Preconditioner *preconditioner, Cursor *cursor, const double *state,
                      const double *curvature, double *weights) {
  const Flow *flow = preconditioner->flow;
  for (int b = 0; b < flow->block_count; b++) {
    const Block *block = &flow->blocks[b];
    const int width = block->basis.width, outputs = block->outputs;
    BasisPoint point;
    if (!flow_locate(flow, b, cursor, state, &point)) continue;
    for (int corner = 0; corner < block->basis.corners; corner++) {
      int32_t vertex[MAX_Q3_ARGUMENTS];
      corner_vertex(point.cell, corner, vertex);
      const int node = flow_find_node(flow, b, vertex);
      if (node < 0) continue;
      const double *values = point.values + corner * block->basis.stride;
      double *gram = preconditioner->by_function[node];
      for (int f = 0; f < width; f++)
        for (int g = f; g < width; g++) gram[f * width + g] += values[f] * values[g];
      const double weight = values[0] * values[0] + 1e-12;
      weights[node] += weight;
      for (int o = 0; curvature && o < outputs; o++)
        for (int p = 0; p < outputs; p++)
          preconditioner->by_output[node][o * outputs + p] +=
              weight * curvature[block->output[o] * flow->size + block->output[p]];
    }
  }
}

// Inverts a symmetric matrix whose upper triangle is given, after adding to its diagonal.
static Status invert(double *matrix, int size, double relative, double absolute) {
  for (int i = 0; i < size; i++) matrix[i * size + i] += relative * matrix[i * size + i] + absolute;
  if (LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', size, matrix, size) ||
      LAPACKE_dpotri_work(LAPACK_COL_MAJOR, 'L', size, matrix, size))
    return diverged();
  for (int i = 0; i < size; i++)
    for (int j = 0; j < i; j++) matrix[i * size + j] = matrix[j * size + i];
  return SDBM_OK;
}

Status preconditioner_create(Arena *arena, const Flow *flow, const double *states, int64_t count,
                             const Path *curvatures, Preconditioner *preconditioner) {
  *preconditioner = (Preconditioner){flow, NULL, NULL};
  double *weights = NULL, *curvature = NULL;
  ALLOCATE(arena, weights, flow->node_count);
  ALLOCATE(arena, preconditioner->by_function, flow->node_count);
  if (curvatures) {
    ALLOCATE(arena, preconditioner->by_output, flow->node_count);
    ALLOCATE(arena, curvature, flow->size * flow->size);
  }
  for (int n = 0; n < flow->node_count; n++) {
    const Block *block = &flow->blocks[flow->nodes[n].block];
    ALLOCATE(arena, preconditioner->by_function[n], block->basis.width * block->basis.width);
    if (curvatures) ALLOCATE(arena, preconditioner->by_output[n], block->outputs * block->outputs);
  }
  Cursor cursor;
  cursor_reset(flow, &cursor);
  for (int64_t k = 0; k < count; k++) {
    if (curvatures)
      path_curvature(curvatures, k * curvatures->lines * curvatures->length / count, curvature);
    add_state(preconditioner, &cursor, states + k * flow->size, curvature, weights);
  }
  double mean_weight = 0;
  for (int n = 0; n < flow->node_count; n++) mean_weight += weights[n] / flow->node_count;
  for (int n = 0; n < flow->node_count; n++) {
    const Block *block = &flow->blocks[flow->nodes[n].block];
    // A vertex that the path only grazes must not take large steps.
    TRY(invert(preconditioner->by_function[n], block->basis.width, 1e-6,
               mean_weight * (block->basis.degree ? 1e-7 : 3e-3) + 1e-12));
    if (!curvatures) continue;
    double *matrix = preconditioner->by_output[n];
    for (int i = 0; weights[n] > 0 && i < block->outputs * block->outputs; i++)
      matrix[i] /= weights[n];
    TRY(invert(matrix, block->outputs, 0.01, weights[n] > 0 ? 0 : 1e3));
  }
  return SDBM_OK;
}

void preconditioner_apply(const Preconditioner *preconditioner, double *vector) {
  const Flow *flow = preconditioner->flow;
  for (int n = 0; n < flow->node_count; n++) {
    const Block *block = &flow->blocks[flow->nodes[n].block];
    const int width = block->basis.width, stride = block->basis.stride, outputs = block->outputs;
    double *node = vector + flow->nodes[n].offset, result[MAX_BASIS];
    for (int o = 0; o < outputs; o++) {
      memset(result, 0, (size_t)width * sizeof *result);
      for (int f = 0; f < width; f++)
        for (int g = 0; g < width; g++)
          result[g] += preconditioner->by_function[n][f * width + g] * node[o * stride + f];
      memcpy(node + o * stride, result, (size_t)width * sizeof *result);
    }
    for (int f = 0; preconditioner->by_output && f < width; f++) {
      memset(result, 0, (size_t)outputs * sizeof *result);
      for (int o = 0; o < outputs; o++)
        for (int p = 0; p < outputs; p++)
          result[p] += preconditioner->by_output[n][o * outputs + p] * node[o * stride + f];
      for (int o = 0; o < outputs; o++) node[o * stride + f] = result[o];
    }
  }
}
