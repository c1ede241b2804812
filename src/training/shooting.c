// Each interval starts again from the path, so its miss is nearly linear in the coefficients, by
// the integral of each basis function along it. All outputs of a block share those integrals, and
// the smallest correction needs only their Gram matrix, with a row for each interval.
#include "training/shooting.h"

#include <lapacke.h>
#include <math.h>
#include <string.h>

enum { MOST_INTERVALS = 600, MOST_ITERATIONS = 12, FUNCTIONS_AN_INTERVAL = 2 };

// The integrals of one node's functions along one interval.
typedef struct {
  int32_t offset;  // Of the node's coefficients.
  double values[MAX_CORNERS];
} Visit;

typedef struct {
  Visit *visits;
  int count, *first;  // Where each interval's visits begin.
  double *factor;     // Cholesky's, of the Gram matrix.
} BlockSystem;

typedef struct {
  const Dynamics *dynamics;
  const Path *path;
  const double *curvatures;
  int intervals;
  double damping;
  double *trace;   // The states before each substep, line after line.
  double *misses;  // [parameter][interval]
} Shots;

static int interval_count(const Path *path) {
  return path->lines * (path->length - 1);
}

bool shooting_applies(const Flow *flow, const Path *path) {
  if (path->problem.settings->kick > 0 || interval_count(path) > MOST_INTERVALS) return false;
  for (int b = 0; b < flow->block_count; b++) {
    int functions = 0;
    for (int n = 0; n < flow->node_count; n++)
      functions += flow->nodes[n].block == b ? flow->blocks[b].basis.width : 0;
    if (flow->blocks[b].basis.degree || functions < FUNCTIONS_AN_INTERVAL * interval_count(path))
      return false;
  }
  return true;
}

static int64_t instant_before(const Shots *shots, int interval) {
  return interval + interval / (shots->path->length - 1);
}

// The place of an interval's first substep in the trace.
static int64_t first_substep(const Shots *shots, int interval) {
  const Path *path = shots->path;
  const int64_t line = interval / (path->length - 1);
  return (line * path->instants[path->length - 1].step +
          path->instants[interval % (path->length - 1)].step) *
         shots->dynamics->substeps;
}

// Gives the mean squared Fisher length of the misses.
static double take_shots(const Shots *shots) {
  const Path *path = shots->path;
  const int64_t size = shots->dynamics->flow->size;
  double total = 0, miss[MAX_STATE];
  Cursor cursor;
  cursor_reset(shots->dynamics->flow, &cursor);
  for (int k = 0; k < shots->intervals; k++) {
    const int64_t from = instant_before(shots, k), to = from + 1;
    memcpy(miss, path->values + from * size, (size_t)size * sizeof *miss);
    if (!ode_advance(shots->dynamics, &cursor, path->instants[to].step - path->instants[from].step,
                     miss, shots->trace + first_substep(shots, k) * size))
      return INFINITY;
    for (int64_t p = 0; p < size; p++)
      shots->misses[p * shots->intervals + k] = miss[p] -= path->values[to * size + p];
    for (int64_t p = 0; p < size; p++)
      for (int64_t q = 0; q < size; q++)
        total += miss[p] * shots->curvatures[(to * size + p) * size + q] * miss[q];
  }
  return total / shots->intervals;
}

static Status integrate_functions(Arena *arena, const Shots *shots, int block,
                                  BlockSystem *system) {
  const Flow *flow = shots->dynamics->flow;
  const Basis *basis = &flow->blocks[block].basis;
  const double h = shots->dynamics->dt / shots->dynamics->substeps;
  Cursor cursor;
  cursor_reset(flow, &cursor);
  ALLOCATE(arena, system->first, shots->intervals + 1);
  for (int k = 0; k < shots->intervals; system->first[++k] = system->count) {
    for (int64_t s = first_substep(shots, k); s < first_substep(shots, k + 1); s++) {
      BasisPoint point;
      if (!flow_locate(flow, block, &cursor, shots->trace + s * flow->size, &point))
        return diverged();
      for (int corner = 0; corner < basis->corners; corner++) {
        const int32_t offset = cursor.offsets[block][corner];
        int v = system->first[k];
        while (v < system->count && system->visits[v].offset != offset) v++;
        if (v == system->count) {
          GROW(arena, system->visits, system->count);
          system->visits[system->count++] = (Visit){.offset = offset};
        }
        for (int f = 0; f < basis->width; f++)
          system->visits[v].values[f] += h * point.values[corner * basis->stride + f];
      }
    }
  }
  return SDBM_OK;
}

static Status factor_gram(Arena *arena, const Shots *shots, int width, BlockSystem *system) {
  const int64_t n = shots->intervals;
  int *visit_at = NULL;  // For the interval in hand, 1 + its visit to each node.
  double diagonal = 0;
  ALLOCATE(arena, visit_at, shots->dynamics->flow->coefficient_count);
  ALLOCATE(arena, system->factor, n * n);
  for (int64_t i = 0; i < n; i++) {
    for (int v = system->first[i]; v < system->first[i + 1]; v++)
      visit_at[system->visits[v].offset] = 1 + v;
    for (int64_t j = i; j < n; j++) {
      double sum = 0;
      for (int v = system->first[j]; v < system->first[j + 1]; v++) {
        const int own = visit_at[system->visits[v].offset] - 1;
        for (int f = 0; own >= system->first[i] && f < width; f++)
          sum += system->visits[own].values[f] * system->visits[v].values[f];
      }
      system->factor[i * n + j] = sum;
    }
    diagonal += system->factor[i * n + i] / (double)n;
  }
  for (int64_t i = 0; i < n; i++) system->factor[i * n + i] += shots->damping * diagonal;
  return LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', shots->intervals, system->factor,
                             shots->intervals)
             ? diverged()
             : SDBM_OK;
}

// Overwrites the block's misses.
static void correct_block(const Shots *shots, const Block *block, const BlockSystem *system) {
  const int n = shots->intervals;
  for (int o = 0; o < block->outputs; o++) {
    double *shares = shots->misses + (int64_t)block->output[o] * n;
    double *output = shots->dynamics->flow->coefficients + o * block->basis.stride;
    LAPACKE_dpotrs_work(LAPACK_COL_MAJOR, 'L', n, 1, system->factor, n, shares, n);
    for (int k = 0; k < n; k++)
      for (int v = system->first[k]; v < system->first[k + 1]; v++)
        for (int f = 0; f < block->basis.width; f++)
          output[system->visits[v].offset + f] -= shares[k] * system->visits[v].values[f];
  }
}

Status shoot(const Dynamics *dynamics, const Path *path, const double *curvatures, double damping) {
  SCOPED_ARENA(arena);
  Flow *flow = dynamics->flow;
  Shots shots = {dynamics, path, curvatures, interval_count(path), damping, NULL, NULL};
  const int64_t substeps = first_substep(&shots, shots.intervals);
  BlockSystem *systems = NULL;
  double *before = NULL;
  ALLOCATE(&arena, shots.trace, substeps * flow->size);
  ALLOCATE(&arena, shots.misses, (int64_t)shots.intervals * flow->size);
  ALLOCATE(&arena, systems, flow->block_count);
  double miss = take_shots(&shots);
  if (!isfinite(miss)) return SDBM_OK;
  TRY(ode_touch(dynamics, shots.trace, substeps));
  ALLOCATE(&arena, before, flow->coefficient_count);
  const size_t bytes = (size_t)flow->coefficient_count * sizeof *before;
  for (int b = 0; b < flow->block_count; b++) {
    TRY(integrate_functions(&arena, &shots, b, &systems[b]));
    TRY(factor_gram(&arena, &shots, flow->blocks[b].basis.width, &systems[b]));
  }
  for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
    memcpy(before, flow->coefficients, bytes);
    for (int b = 0; b < flow->block_count; b++)
      correct_block(&shots, &flow->blocks[b], &systems[b]);
    const double previous = miss;
    miss = take_shots(&shots);
    if (!(miss < previous)) memcpy(flow->coefficients, before, bytes);
    if (!(miss < 0.9 * previous)) break;
  }
  return SDBM_OK;
}
