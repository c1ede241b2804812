#include "training/flow_fit.h"

#include <string.h>

#include "host_random.h"
#include "numerics/lbfgs.h"
#include "training/shooting.h"

// The work is always cut into the same parts, so sums do not depend on the number of threads.
enum { MOST_PARTS = 8, ROWS_AN_INTERVAL = 4 };

typedef struct Loss Loss;
struct Loss {
  const FlowFit *fit;
  Preconditioner preconditioner;
  // The loss of items `first` up to `end`: rows or lines. Adds to the gradient.
  double (*of_items)(const Loss *loss, const Dynamics *dynamics, int64_t first, int64_t end,
                     double *trace, double *gradient);
  int64_t items, trace_size;
  int parts;
  double *gradients, *traces;  // For each part.
  double ridge, nudge;
  double *states, *moves;  // The rows of the velocity fit: where, and how far to go in a step.
  double *kicks;           // For each instant, or NULL.
  double *curvatures;      // For each instant.
};

static double evaluate(void *self, const double *x, double *gradient) {
  const Loss *loss = self;
  Flow flow = *loss->fit->dynamics->flow;
  flow.coefficients = (double *)(uintptr_t)x;  // Only read.
  const Dynamics dynamics = {&flow, loss->fit->dynamics->dt, loss->fit->dynamics->substeps};
  const int64_t size = flow.coefficient_count;
  double losses[MOST_PARTS] = {0}, total = 0;
#pragma omp parallel for num_threads(loss->fit->threads) if (loss->parts > 1)
  for (int64_t part = 0; part < loss->parts; part++) {
    double *own = memset(loss->gradients + part * size, 0, (size_t)size * sizeof *own);
    losses[part] = loss->of_items(loss, &dynamics, loss->items * part / loss->parts,
                                  loss->items * (part + 1) / loss->parts,
                                  loss->traces + part * loss->trace_size, own);
  }
  const double ridge = loss->ridge * dynamics.dt * dynamics.dt;
  for (int64_t i = 0; i < size; i++) {
    total += ridge * x[i] * x[i] / 2;
    gradient[i] = ridge * x[i];
  }
  for (int64_t part = 0; part < loss->parts; part++) {
    total += losses[part];
    for (int64_t i = 0; i < size; i++) gradient[i] += loss->gradients[part * size + i];
  }
  return total;
}

static void precondition(void *self, double *vector) {
  const Loss *loss = self;
  const double dt = loss->fit->dynamics->dt;
  preconditioner_apply(&loss->preconditioner, vector);
  for (int i = 0; i < loss->preconditioner.flow->coefficient_count; i++) vector[i] /= dt * dt;
}

static Status minimize(Arena *arena, Loss *loss, int iterations) {
  Flow *flow = loss->fit->dynamics->flow;
  ALLOCATE(arena, loss->gradients, (int64_t)loss->parts * flow->coefficient_count);
  ALLOCATE(arena, loss->traces, loss->parts * loss->trace_size);
  const Minimization problem = {flow->coefficient_count, evaluate, precondition, loss};
  double value = 0;
  // A polynomial flow can send the solution to infinity; a weaker one gives a start.
  for (int attempt = 0; attempt < 60; attempt++) {
    TRY(lbfgs_minimize(&problem, iterations, flow->coefficients, &value));
    if (isfinite(value)) return SDBM_OK;
    for (int i = 0; i < flow->coefficient_count; i++) flow->coefficients[i] *= 0.8;
  }
  return diverged();
}

static double velocity_loss(const Loss *loss, const Dynamics *dynamics, int64_t first, int64_t end,
                            double *trace, double *gradient) {
  const int size = dynamics->flow->size;
  double total = 0, *residual = trace;
  Cursor cursor;
  cursor_reset(dynamics->flow, &cursor);
  for (int64_t row = first; row < end; row++) {
    const double *state = loss->states + row * size;
    if (!flow_velocity(dynamics->flow, &cursor, state, residual)) return INFINITY;
    for (int p = 0; p < size; p++) {
      const double miss = residual[p] * dynamics->dt - loss->moves[row * size + p];
      total += miss * miss / 2;
      residual[p] = miss * dynamics->dt;
    }
    flow_pullback(dynamics->flow, &cursor, state, residual, gradient, NULL);
  }
  return total;
}

// A random offset of the arguments, a fraction of a cell long, across the direction of motion.
static void sideways_offset(const Flow *flow, const double *move, Random *random, double *offset) {
  double along = 0, speed = 1e-300;
  bool moved[MAX_STATE] = {false};
  memset(offset, 0, (size_t)flow->size * sizeof *offset);
  for (const Block *block = flow->blocks; block < flow->blocks + flow->block_count; block++) {
    for (int a = 0; a < block->basis.arguments; a++) {
      const int p = block->argument[a];
      if (moved[p]) continue;
      moved[p] = true;
      offset[p] = 0.1 * fmin(block->basis.cell[a], 0.5) * random_normal(random);
      along += offset[p] * move[p];
      speed += move[p] * move[p];
    }
  }
  for (int p = 0; p < flow->size; p++)
    if (moved[p]) offset[p] -= move[p] * along / speed;
}

static Status make_rows(Arena *arena, Loss *loss) {
  const Path *path = loss->fit->path;
  // Several conditions show for themselves what neighbouring paths do.
  const double asked = path->problem.settings->attraction, attraction = asked >= 0         ? asked
                                                                        : path->lines == 1 ? 0.2
                                                                                           : 0;
  const Flow *flow = loss->fit->dynamics->flow;
  const int64_t size = flow->size, copies = attraction > 0 ? 3 : 1;
  loss->items = (int64_t)path->lines * (path->length - 1) * ROWS_AN_INTERVAL * copies;
  ALLOCATE(arena, loss->states, loss->items * size);
  ALLOCATE(arena, loss->moves, loss->items * size);
  Random random = random_sequence((Stream){loss->fit->seed, 0, 0}, PURPOSE_JITTER);
  for (int64_t row = 0; row < loss->items; row += copies) {
    const int64_t interval = row / copies / ROWS_AN_INTERVAL,
                  from = interval + interval / (path->length - 1);
    const double fraction = (double)(row / copies % ROWS_AN_INTERVAL) / ROWS_AN_INTERVAL;
    const int steps = path->instants[from + 1].step - path->instants[from].step;
    double *state = loss->states + row * size, *move = loss->moves + row * size, offset[MAX_STATE];
    for (int64_t p = 0; p < size; p++) {
      const double change = path->values[(from + 1) * size + p] - path->values[from * size + p];
      state[p] = path->values[from * size + p] + fraction * change;
      move[p] = change / steps;
    }
    if (copies > 1) sideways_offset(flow, move, &random, offset);
    for (int64_t copy = 1; copy < copies; copy++) {
      for (int64_t p = 0; p < size; p++) {
        const double shift = copy == 1 ? offset[p] : -offset[p];
        state[copy * size + p] = state[p] + shift;
        move[copy * size + p] = move[p] - attraction * shift;
      }
    }
  }
  return SDBM_OK;
}

static Status prepare_velocities(Arena *arena, const FlowFit *fit, Loss *loss) {
  *loss = (Loss){.fit = fit,
                 .of_items = velocity_loss,
                 .parts = MOST_PARTS,
                 .trace_size = MAX_STATE,
                 .ridge = fit->path->problem.settings->ridge};
  flow_enclose(fit->dynamics->flow, fit->path->values,
               (int64_t)fit->path->lines * fit->path->length);
  TRY(make_rows(arena, loss));
  TRY(ode_touch(fit->dynamics, loss->states, loss->items));
  return preconditioner_create(arena, fit->dynamics->flow, loss->states, loss->items, NULL,
                               &loss->preconditioner);
}

Status fit_velocities(const FlowFit *fit) {
  SCOPED_ARENA(arena);
  Loss loss;
  TRY(prepare_velocities(&arena, fit, &loss));
  return minimize(&arena, &loss, fit->path->problem.settings->polish_iterations);
}

// While the flow is being fitted, a solution is kept on a leash: within this of the path. One that
// ran away would give a gradient with no bearing on the way back.
static const double LEASH = 0.2;

static double leashed(double value, double target) {
  return fmin(fmax(value, target - LEASH), target + LEASH);
}

// The states before each substep, then each instant's derivative of the loss, then the share
// of its deviation that each instant passes on.
static int64_t substep_states(const FlowFit *fit) {
  return (int64_t)fit->path->instants[fit->path->length - 1].step * fit->dynamics->substeps;
}

// Items beyond the path's lines are the same lines again, with kicks.
static double line_loss(const Loss *loss, const Dynamics *dynamics, int64_t item, double *trace,
                        double *gradient) {
  const Path *path = loss->fit->path;
  const int64_t size = dynamics->flow->size, first = item % path->lines * path->length,
                step_size = size * dynamics->substeps;
  const Instant *instants = path->instants + first;
  double state[MAX_STATE], adjoint[MAX_STATE] = {0}, total = 0;
  double *slopes = trace + substep_states(loss->fit) * size, *shares = slopes + path->length * size;
  // Kicks add up, so their lines are always nudged.
  const double share = 1 - (item < path->lines ? loss->nudge : fmax(loss->nudge, 0.1));
  Cursor cursor;
  cursor_reset(dynamics->flow, &cursor);
  memcpy(state, path->values + first * size, (size_t)size * sizeof *state);
  for (int64_t k = 1; k < path->length; k++) {
    for (int64_t p = 0; item >= path->lines && p < size; p++)
      state[p] += loss->kicks[(first + k) * size + p];
    if (!ode_advance(dynamics, &cursor, instants[k].step - instants[k - 1].step, state,
                     trace + instants[k - 1].step * step_size))
      return INFINITY;
    const double *target = path->values + (first + k) * size,
                 *curvature = loss->curvatures + (first + k) * size * size;
    double *slope = memset(slopes + k * size, 0, (size_t)size * sizeof *slope);
    for (int64_t p = 0; p < size; p++)
      for (int64_t q = 0; q < size; q++)
        slope[q] += curvature[p * size + q] * (state[p] - target[p]);
    for (int64_t p = 0; p < size; p++) {
      total += slope[p] * (state[p] - target[p]) / 2;
      shares[k * size + p] = fabs(state[p] - target[p]) < LEASH ? share : 0;
      state[p] = target[p] + share * (leashed(state[p], target[p]) - target[p]);
    }
  }
  for (int64_t k = path->length - 1; gradient && k > 0; k--) {
    for (int64_t p = 0; p < size; p++)
      adjoint[p] = shares[k * size + p] * adjoint[p] + slopes[k * size + p];
    for (int64_t step = instants[k].step - 1; step >= instants[k - 1].step; step--)
      ode_retreat(dynamics, &cursor, trace + step * step_size, adjoint, gradient);
  }
  return total;
}

static double solution_loss(const Loss *loss, const Dynamics *dynamics, int64_t first, int64_t end,
                            double *trace, double *gradient) {
  double total = 0;
  for (int64_t line = first; line < end && isfinite(total); line++)
    total += line_loss(loss, dynamics, line, trace, gradient);
  return total;
}

// Paths fill only a thin part of the space. Lines that are kicked off them at every instant, and
// must still follow them, make the flow stable across it.
static Status make_kicks(Arena *arena, Loss *loss) {
  const Path *path = loss->fit->path;
  const int64_t size = loss->fit->dynamics->flow->size, count = size * path->lines * path->length;
  Random random = random_sequence((Stream){loss->fit->seed, 1, (uint32_t)path->annealing.passes},
                                  PURPOSE_JITTER);
  ALLOCATE(arena, loss->kicks, count);
  for (int64_t i = 0; i < count; i++)
    if (!path->problem.parameters[i % size].fixed)
      loss->kicks[i] = path->problem.settings->kick * random_normal(&random);
  loss->items *= 2;
  return SDBM_OK;
}

// It is rebuilt only when the path has moved or the flow has gained nodes.
static Status refresh_preconditioner(Arena *scratch, Loss *loss) {
  KeptPreconditioner *kept = loss->fit->kept;
  const Flow *flow = loss->fit->dynamics->flow;
  const Path *path = loss->fit->path;
  if (kept->nodes != flow->node_count || kept->passes != path->annealing.passes) {
    arena_release(&kept->arena);
    kept->nodes = 0;
    // With the rows beside the path in it, steps leave the attraction nearly alone.
    TRY(make_rows(scratch, loss));
    TRY(preconditioner_create(&kept->arena, flow, loss->states, loss->items, path, &kept->value));
    kept->nodes = flow->node_count;
    kept->passes = path->annealing.passes;
  }
  loss->preconditioner = kept->value;
  return SDBM_OK;
}

static Status prepare_solution(Arena *arena, const FlowFit *fit, double nudge, Loss *loss) {
  const Path *path = fit->path;
  const int64_t size = fit->dynamics->flow->size, count = (int64_t)path->lines * path->length;
  *loss = (Loss){.fit = fit,
                 .of_items = solution_loss,
                 .items = path->lines,
                 .parts = MIN(path->lines, MOST_PARTS),
                 .trace_size = (substep_states(fit) + 2 * (int64_t)path->length) * size,
                 .nudge = nudge};
  ALLOCATE(arena, loss->curvatures, count * size * size);
  for (int64_t i = 0; i < count; i++) {
    path_curvature(path, i, loss->curvatures + i * size * size);
    for (int64_t p = 0; p < size; p++)
      loss->ridge += path->problem.settings->ridge * loss->curvatures[(i * size + p) * size + p] /
                     (double)(count * size);
  }
  return SDBM_OK;
}

Status fit_by_shooting(const FlowFit *fit, bool *follows) {
  enum { VELOCITY_ITERATIONS = 40 };  // They only have to shape the field beside the path.
  static const double dampings[] = {1e-5, 1e-6, 1e-7};
  // In the Fisher metric, a tenth of a standard deviation: less than the path's own noise.
  const double tolerance = 0.01;
  SCOPED_ARENA(arena);
  const Path *path = fit->path;
  Flow *flow = fit->dynamics->flow;
  Loss velocities, solution;
  double *trace = NULL;
  *follows = false;
  TRY(prepare_velocities(&arena, fit, &velocities));
  if (!shooting_applies(flow, path)) return SDBM_OK;
  TRY(minimize(&arena, &velocities,
               MIN(VELOCITY_ITERATIONS, path->problem.settings->polish_iterations)));
  TRY(prepare_solution(&arena, fit, 0, &solution));
  ALLOCATE(&arena, trace, solution.trace_size);
  for (int i = 0; i < COUNT_OF(dampings) && !*follows; i++) {
    TRY(shoot(fit->dynamics, path, solution.curvatures, dampings[i]));
    *follows = 2 * solution_loss(&solution, fit->dynamics, 0, path->lines, trace, NULL) <
               tolerance * path->lines * path->length;
  }
  if (!*follows) memset(flow->coefficients, 0, (size_t)flow->coefficient_count * sizeof(double));
  return SDBM_OK;
}

Status fit_solution(const FlowFit *fit, double nudge, int iterations) {
  SCOPED_ARENA(arena);
  const Path *path = fit->path;
  Loss loss;
  TRY(prepare_solution(&arena, fit, nudge, &loss));
  // The solution may have left the cells of the path, where the flow would be stuck at zero.
  double *trace = NULL;
  ALLOCATE(&arena, trace, loss.trace_size);
  for (int64_t line = 0; line < path->lines; line++)
    if (isfinite(line_loss(&loss, fit->dynamics, line, trace, NULL)))
      TRY(ode_touch(fit->dynamics, trace, substep_states(fit)));
  TRY(refresh_preconditioner(&arena, &loss));
  loss.items = path->lines;
  if (path->problem.settings->kick > 0) TRY(make_kicks(&arena, &loss));
  return minimize(&arena, &loss, iterations);
}

Status solve_at_instants(const FlowFit *fit, double *values) {
  const Path *path = fit->path;
  const int64_t size = fit->dynamics->flow->size;
  Cursor cursor;
  cursor_reset(fit->dynamics->flow, &cursor);
  for (int64_t i = 0; i < (int64_t)path->lines * path->length; i++) {
    const bool starts = i % path->length == 0;
    memcpy(values + i * size, starts ? path->values + i * size : values + (i - 1) * size,
           (size_t)size * sizeof *values);
    if (!starts &&
        !ode_advance(fit->dynamics, &cursor, path->instants[i].step - path->instants[i - 1].step,
                     values + i * size, NULL))
      return diverged();
    for (int64_t p = i * size; p < (i + 1) * size; p++)
      values[p] = leashed(values[p], path->values[p]);
  }
  return SDBM_OK;
}
