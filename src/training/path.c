#include "training/path.h"

#include <lapacke.h>
#include <math.h>
#include <string.h>

#include "base/host.h"

enum { LEVELS = 4, WINDOW = 8, MOST_STATIC_PASSES = 400, FEWEST_EARLY_CHAINS = 32 };
static const double DAMPING = 10;  // Added to the Fisher matrix, whose flat directions are noise.
static const double LONGEST_STEP = 2;  // In standard deviations of the statistics.
static const double METRIC_MEMORY = 0.7;

Status path_create(Arena *arena, const Problem *problem, int lines, int length, Path *path) {
  const int64_t count = (int64_t)lines * length, size = problem->objective->parameters;
  *path = (Path){.problem = *problem, .lines = lines, .length = length};
  TRY(require_memory(32.0 * (double)(count * size * size),
                     "the natural gradient at every instant (raise train.stride)"));
  ALLOCATE(arena, path->instants, count);
  ALLOCATE(arena, path->values, count * size);
  ALLOCATE(arena, path->metrics, count * size * size);
  return SDBM_OK;
}

void path_guess(Path *path) {
  const Objective *objective = path->problem.objective;
  const ParameterSettings *parameters = path->problem.parameters;
  for (int64_t i = 0; i < (int64_t)path->lines * path->length; i++) {
    double *values = path->values + i * objective->parameters;
    for (int p = 0; p < objective->parameters; p++) values[p] = parameters[p].start;
    objective->guess(objective->self, path->instants[i], values);
    for (int p = 0; p < objective->parameters; p++) {
      const bool held = parameters[p].fixed || path->length == 1;
      if (held && (parameters[p].start_given || p >= objective->biases))
        values[p] = parameters[p].start;
    }
  }
}

static double anchor_of(const Path *path, int p) {
  return p < path->problem.objective->biases ? 0 : path->problem.settings->anchor;
}

void path_curvature(const Path *path, int64_t instant, double *matrix) {
  const int size = path->problem.objective->parameters;
  memcpy(matrix, path->metrics + instant * size * size, (size_t)(size * size) * sizeof *matrix);
  for (int p = 0; p < size; p++)
    matrix[p * size + p] += DAMPING + anchor_of(path, p) + 2 * path->problem.parameters[p].penalty;
}

// One line's Newton system, as LAPACK's lower band matrix.
typedef struct {
  int size, unknowns, bands;
  double *band, *right, *block;
} LineSystem;

static double *band_entry(const LineSystem *system, int row, int column) {
  return system->band + (int64_t)column * system->bands + (row - column);
}

static void add_instants(const Path *path, int64_t first, const double *values,
                         const double *gradients, LineSystem *system) {
  const int size = system->size, last_step = MAX(path->instants[first + path->length - 1].step, 1);
  for (int k = 0; k < path->length; k++) {
    path_curvature(path, first + k, system->block);
    for (int p = 0; p < size; p++) {
      const ParameterSettings *parameter = &path->problem.parameters[p];
      const double value = values[(first + k) * size + p];
      const double target =
          penalty_target(parameter, (double)path->instants[first + k].step / last_step);
      system->right[k * size + p] = -gradients[(first + k) * size + p] -
                                    anchor_of(path, p) * (value - parameter->start) -
                                    2 * parameter->penalty * (value - target);
      for (int q = p; q < size; q++)
        *band_entry(system, k * size + q, k * size + p) = system->block[p * size + q];
    }
  }
}

// Penalises the change of slope between neighbouring intervals.
static void add_smoothing(const Path *path, int64_t first, const double *values,
                          LineSystem *system) {
  const int size = system->size;
  const double weight = path->problem.settings->smoothing;
  for (int k = 0; k + 2 < path->length; k++) {
    const Instant *at = path->instants + first + k;
    const double before = 1.0 / (at[1].step - at[0].step), after = 1.0 / (at[2].step - at[1].step);
    const double stencil[3] = {before, -before - after, after};
    for (int p = 0; p < size; p++) {
      double bend = 0;
      for (int a = 0; a < 3; a++) bend += stencil[a] * values[(first + k + a) * size + p];
      for (int a = 0; a < 3; a++) {
        system->right[(k + a) * size + p] -= weight * stencil[a] * bend;
        for (int b = a; b < 3; b++)
          *band_entry(system, (k + b) * size + p, (k + a) * size + p) +=
              weight * stencil[a] * stencil[b];
      }
    }
  }
}

static void hold_fixed(const Path *path, LineSystem *system) {
  for (int i = 0; i < system->unknowns; i++) {
    if (!path->problem.parameters[i % system->size].fixed &&
        (path->length == 1 || i >= system->size))
      continue;
    for (int offset = 1; offset < system->bands; offset++) {
      *band_entry(system, i + offset, i) = 0;
      if (i >= offset) *band_entry(system, i, i - offset) = 0;
    }
    system->right[i] = 0;
  }
}

// Returns the step's squared Fisher length before it was limited.
static double limit_step(const Path *path, int64_t instant, const double *newton, double fraction,
                         double *block, double *move) {
  const int size = path->problem.objective->parameters;
  path_curvature(path, instant, block);
  double square = 0;
  for (int p = 0; p < size; p++)
    for (int q = 0; q < size; q++) square += newton[p] * block[p * size + q] * newton[q];
  const double factor = fraction * fmin(1, 2 * LONGEST_STEP / sqrt(square + 1e-300));
  for (int p = 0; p < size; p++) move[p] = factor * newton[p];
  return square;
}

static Status solve_lines(const Path *path, const double *values, const double *gradients,
                          double fraction, double *moves, double *decrement) {
  SCOPED_ARENA(arena);
  const int size = path->problem.objective->parameters;
  LineSystem system = {size, size * path->length, 2 * size + 1, NULL, NULL, NULL};
  ALLOCATE(&arena, system.band, (int64_t)system.unknowns * system.bands);
  ALLOCATE(&arena, system.right, system.unknowns);
  ALLOCATE(&arena, system.block, size * size);
  *decrement = 0;
  for (int64_t first = 0; first < (int64_t)path->lines * path->length; first += path->length) {
    memset(system.band, 0, (size_t)system.unknowns * (size_t)system.bands * sizeof(double));
    add_instants(path, first, values, gradients, &system);
    add_smoothing(path, first, values, &system);
    hold_fixed(path, &system);
    if (LAPACKE_dpbsv_work(LAPACK_COL_MAJOR, 'L', system.unknowns, system.bands - 1, 1, system.band,
                           system.bands, system.right, system.unknowns))
      return FAILED(
          "the natural gradient cannot be computed; lower the penalties or the smoothing");
    for (int64_t k = 0; k < path->length; k++)
      *decrement += limit_step(path, first + k, system.right + k * size, fraction, system.block,
                               moves + (first + k) * size);
  }
  *decrement /= (double)path->lines * path->length;
  return SDBM_OK;
}

static int pass_chains(const Path *path) {
  const int chains = path->problem.settings->chains;
  // A static fit has few instants, and every later one inherits its error.
  if (path->length == 1) return MAX(4 * chains, 64);
  // The last level averages away the noise of those before it, unless that was large.
  return path->annealing.level < LEVELS - 1 ? MAX(chains / 2, MIN(chains, FEWEST_EARLY_CHAINS))
                                            : chains;
}

Status path_newton_step(Path *path, const double *values, double fraction, double *moves,
                        double *decrement) {
  SCOPED_ARENA(arena);
  const Objective *objective = path->problem.objective;
  const int64_t count = (int64_t)path->lines * path->length, size = objective->parameters;
  const bool is_static = path->length == 1;
  Probe probe = {.count = (int)count, .instants = path->instants, .parameters = values};
  probe.chains = pass_chains(path);
  probe.use = is_static ? USE_FIT : USE_ASLEEP;
  probe.round = (uint32_t)path->annealing.passes;
  ALLOCATE(&arena, probe.gradients, count * size);
  ALLOCATE(&arena, probe.metrics, count * size * size);
  TRY(objective->measure(objective->self, &probe));
  path->mismatch = 0;
  for (int64_t i = 0; i < count * size; i++)
    path->mismatch += probe.gradients[i] * probe.gradients[i];
  path->mismatch = sqrt(path->mismatch / (double)(count * size));

  // Near the end, the metric is updated last: one that shares the gradient's noise biases the step.
  const bool settled = path->annealing.level > 0;
  if (settled) TRY(solve_lines(path, values, probe.gradients, fraction, moves, decrement));
  const double memory = path->annealing.passes == 0 ? 0 : settled ? 0.9 : METRIC_MEMORY;
  for (int64_t i = 0; i < count * size * size; i++)
    path->metrics[i] = memory * path->metrics[i] + (1 - memory) * probe.metrics[i];
  if (!settled) TRY(solve_lines(path, values, probe.gradients, fraction, moves, decrement));
  path->annealing.passes++;
  return SDBM_OK;
}

// Half the chains double the noise in the decrement, so the same progress is half the share of it.
static void anneal(Annealing *annealing, double decrement, double share_of_chains) {
  annealing->window_sum += decrement;
  if ((int)++annealing->passes_at_level % WINDOW) return;
  const bool improved =
      annealing->passes_at_level == WINDOW ||
      annealing->window_sum < (1 - 0.1 * share_of_chains) * annealing->best_window;
  if (improved) annealing->best_window = annealing->window_sum;
  annealing->window_sum = 0;
  if (improved) return;
  annealing->level++;
  annealing->passes_at_level = 0;
}

Status path_pass(Path *path) {
  SCOPED_ARENA(arena);
  const int64_t count = (int64_t)path->lines * path->length * path->problem.objective->parameters;
  double *moves = NULL, decrement = 0;
  ALLOCATE(&arena, moves, count);
  TRY(path_newton_step(path, path->values, ldexp(0.5, -(int)path->annealing.level), moves,
                       &decrement));
  for (int64_t i = 0; i < count; i++) path->values[i] += moves[i];
  anneal(&path->annealing, decrement,
         fmin(1, (double)pass_chains(path) / path->problem.settings->chains));
  return SDBM_OK;
}

bool path_converged(const Path *path) {
  return path->annealing.level >= LEVELS;
}

double path_progress(const Path *path) {
  const Annealing *annealing = &path->annealing;
  const double left =
      2 * WINDOW * (LEVELS - annealing->level) - fmin(annealing->passes_at_level, 1.5 * WINDOW);
  return path_converged(path) ? 1 : annealing->passes / (annealing->passes + left);
}

static Status fit_split(const Problem *problem, int step, bool test, const Progress *progress,
                        double *values) {
  SCOPED_ARENA(arena);
  const Objective *objective = problem->objective;
  const int64_t size = objective->parameters;
  Path path;
  TRY(path_create(&arena, problem, objective->condition_count, 1, &path));
  path.lines = 0;
  for (int c = 0; c < objective->condition_count; c++)
    if (objective->conditions[c].test == test) path.instants[path.lines++] = (Instant){c, step};
  path_guess(&path);
  while (path.lines && problem->settings->fit_start && !path_converged(&path) &&
         path.annealing.passes < MOST_STATIC_PASSES) {
    TRY(progress_update(progress, test ? "fitting the test starts" : "fitting the start",
                        path_progress(&path)));
    TRY(path_pass(&path));
  }
  for (int64_t line = 0; line < path.lines; line++)
    memcpy(values + path.instants[line].condition * size, path.values + line * size,
           (size_t)size * sizeof *values);
  return SDBM_OK;
}

// The splits are fitted apart, so that test data cannot even sway when the training fit stops.
Status fit_static(const Problem *problem, int step, const Progress *progress, double *values) {
  TRY(fit_split(problem, step, false, progress, values));
  return fit_split(problem, step, true, progress, values);
}
