// Trains the PDE by its discrete adjoint.
#include <string.h>

#include "base/host.h"
#include "models/density/pde.h"
#include "numerics/lbfgs.h"

enum { ITERATIONS_A_ROUND = 15 };

Status pde_fit_prepare(Arena *arena, PdeFit *fit) {
  const int64_t size = grid_size(&fit->pde->grid),
                states = (int64_t)fit->until * fit->pde->dynamics.substeps + 1;
  TRY(require_memory(8.0 * (double)size * (double)states, "the adjoint on this grid"));
  ALLOCATE(arena, fit->trace, states * size);
  ALLOCATE(arena, fit->adjoints, 2 * size);
  return SDBM_OK;
}

static bool goes_on(PdeFit *fit) {
  if (!fit->stopped) fit->stopped = progress_update(fit->progress, fit->stage, fit->fraction);
  return !fit->stopped;
}

// Adds the condition's deviance and its gradient; gives false for an unstable solution.
static bool add_condition(PdeFit *fit, int64_t condition, double *loss, double *particles,
                          double *gradient) {
  const Pde *pde = fit->pde;
  const int64_t size = grid_size(&pde->grid), substeps = pde->dynamics.substeps,
                last = fit->until * substeps;
  const double volume = cell_volume(&pde->grid);
  double *adjoint = memset(fit->adjoints, 0, (size_t)size * sizeof *adjoint),
         *earlier = adjoint + size;
  memcpy(fit->trace, fit->starts + condition * size, (size_t)size * sizeof *fit->trace);
  for (int64_t k = 0; k < last; k++)
    if (!goes_on(fit) || !pde_advance(pde, fit->trace + k * size, fit->trace + (k + 1) * size))
      return false;
  for (int64_t k = last; k > 0; k--) {
    const double *nu = fit->trace + k * size,
                 *counts = fit->counts + (condition * fit->layout->frames + k / substeps) * size;
    for (int64_t i = 0; k % substeps == 0 && i < size; i++) {
      const double expected = volume * exp(-nu[i]);
      *loss += expected - counts[i] +
               (counts[i] > 0 ? counts[i] * (log(counts[i] / volume) + nu[i]) : 0);
      *particles += counts[i];
      adjoint[i] += counts[i] - expected;  // Data minus model, because the density is exp(-nu).
    }
    if (!goes_on(fit)) return false;
    pde_retreat(pde, nu - size, adjoint, earlier, gradient);
    memcpy(adjoint, earlier, (size_t)size * sizeof *adjoint);
  }
  return true;
}

// The constants are the flow's first node.
static int constant_count(const Flow *flow) {
  return flow->blocks[0].outputs * flow->blocks[0].basis.stride;
}

double pde_loss(PdeFit *fit, double *gradient) {
  const Flow *flow = fit->pde->dynamics.flow;
  double loss = 0, particles = 1;
  memset(gradient, 0, (size_t)flow->coefficient_count * sizeof *gradient);
  for (int c = 0; c < fit->layout->condition_count; c++)
    if (!fit->layout->conditions[c].test && !add_condition(fit, c, &loss, &particles, gradient))
      return INFINITY;
  loss /= particles;
  // The ridge leaves to the constants whatever they can explain.
  const double ridge = fit->ridge * pow(fit->until * fit->pde->dynamics.dt, 2);
  for (int i = 0; i < flow->coefficient_count; i++) {
    const double value = i < constant_count(flow) ? 0 : flow->coefficients[i];
    gradient[i] = gradient[i] / particles + ridge * value;
    loss += ridge * value * value / 2;
  }
  return loss;
}

static double evaluate(void *self, const double *x, double *gradient) {
  PdeFit *fit = self;
  Flow *flow = fit->pde->dynamics.flow;
  memcpy(flow->coefficients, x, (size_t)flow->coefficient_count * sizeof *x);
  return pde_loss(fit, gradient);
}

// Scales each coefficient by the size that matters over the trained time, whatever the units.
static void precondition(void *self, double *vector) {
  const PdeFit *fit = self;
  const Flow *flow = fit->pde->dynamics.flow;
  const double rate = 1 / (fit->until * fit->pde->dynamics.dt);
  const double diffusion =
      rate * pow(domain_volume(&fit->pde->grid.domain), 2.0 / fit->pde->grid.domain.dims) / 400;
  for (const Node *node = flow->nodes; node < flow->nodes + flow->node_count; node++) {
    const Block *block = &flow->blocks[node->block];
    for (int i = 0; i < block->outputs * block->basis.stride; i++) {
      const int term =
          (block->output[i / block->basis.stride] - fit->pde->grid.species) % PDE_TERMS;
      vector[node->offset + i] *= term == PDE_CONSTANT ? rate * rate : diffusion * diffusion;
    }
  }
}

// Q3 nodes go wherever the data have particles.
static Status add_nodes(const PdeFit *fit) {
  SCOPED_ARENA(arena);
  const Pde *pde = fit->pde;
  const int64_t size = grid_size(&pde->grid);
  double *nu = NULL, state[MAX_STATE] = {0};
  Cursor cursor;
  ALLOCATE(&arena, nu, size);
  cursor_reset(pde->dynamics.flow, &cursor);
  for (int64_t instant = 0; instant < (int64_t)fit->layout->condition_count * fit->layout->frames;
       instant++) {
    const Condition *condition = &fit->layout->conditions[instant / fit->layout->frames];
    if (condition->test || instant % fit->layout->frames > fit->until) continue;
    grid_potential(&pde->grid, fit->counts + instant * size,
                   FREE_FORM_LEAST_COUNT / condition->trajectories, nu);
    for (int64_t cell = 0; cell < pde->grid.cells; cell++) {
      memcpy(state, nu + cell * pde->grid.species, (size_t)pde->grid.species * sizeof *nu);
      TRY(flow_touch(pde->dynamics.flow, &cursor, state));
    }
  }
  return SDBM_OK;
}

typedef struct {
  double *curve;
  int most_points, *points;
} Log;

static Status descend(PdeFit *fit, int iterations, const char *stage, const Log *log) {
  SCOPED_ARENA(arena);
  Flow *flow = fit->pde->dynamics.flow;
  const size_t bytes = (size_t)flow->coefficient_count * sizeof(double);
  const Minimization problem = {flow->coefficient_count, evaluate, precondition, fit};
  double *x = NULL, loss = INFINITY, before = INFINITY;
  ALLOCATE(&arena, x, flow->coefficient_count);
  memcpy(x, flow->coefficients, bytes);
  // Rounds grow, since each starts with no memory of the curvature.
  for (int done = 0, round = 1;
       done < iterations && !(loss > before * (1 - 1e-6) && round > ITERATIONS_A_ROUND);
       done += round, round *= 2) {
    round = MIN(round, iterations - done);
    fit->stage = stage;
    fit->fraction = (double)done / iterations;
    before = loss;
    TRY(lbfgs_minimize(&problem, round, x, &loss));
    TRY(fit->stopped);
    if (!isfinite(loss)) return diverged();
    if (*log->points == log->most_points) continue;
    double *point = log->curve + 2 * (*log->points)++;
    point[0] = round + (point > log->curve ? point[-2] : 0);
    point[1] = loss;
  }
  memcpy(flow->coefficients, x, bytes);
  return SDBM_OK;
}

// A coefficient pressed against the stability limit is wrong, though the scheme has stayed finite.
static Status check_margin(const Pde *pde) {
  const Flow *flow = pde->dynamics.flow;
  for (int s = 0; s < pde->grid.species; s++)
    if (flow->coefficients[(s * PDE_TERMS + PDE_LAPLACIAN) * flow->blocks[0].basis.stride] >
        0.9 * pde_stability_limit(pde))
      return FAILED(
          "the time step would be unstable, because the data diffuse faster than %.3g; raise "
          "dynamics.substeps above %d",
          0.9 * pde_stability_limit(pde), pde->dynamics.substeps);
  return SDBM_OK;
}

Status pde_train(PdeFit *fit, int iterations, double *curve, int most_points, int *points) {
  const Log log = {curve, most_points, points};
  *points = 0;
  TRY(descend(fit, iterations, "fitting the PDE", &log));
  TRY(check_margin(fit->pde));
  if (fit->pde->dynamics.flow->block_count == 1) return SDBM_OK;
  TRY(add_nodes(fit));
  return descend(fit, iterations, "fitting its functions", &log);
}
