#include "models/density/estimate.h"

#include <lapacke.h>
#include <string.h>

enum { MOST_ITERATIONS = 60, MOST_REFUSALS = 12, MOST_SUBSTEPS = 16 };
static const double TURNOVER_A_SUBSTEP = 0.15, NEGLIGIBLE_GAIN = 1e-4;
// Of the standard error over the value.
static const double MOST_ERROR[] = {[DETERMINED] = 0.03, [ROUGH] = 0.25};

// The step of Levenberg and Marquardt, among constants that are not negative.
static Status propose(const Misfit *misfit, const NormalEquations *equations, double damping,
                      const double *constants, double *proposal) {
  SCOPED_ARENA(arena);
  const int count = equations->size;
  NormalEquations damped;
  double *free_of_charge = NULL;
  ALLOCATE(&arena, free_of_charge, count);
  TRY(normal_create(&arena, count, &damped));
  normal_add(&damped, 1, equations);
  for (int p = 0; p < count; p++) {
    // A constant that hardly matters must not leap.
    const double size = constants[p] + constant_scale(misfit, p);
    damped.gram[p * count + p] += damping * (normal_at(equations, p, p) + 1 / (size * size));
    for (int q = 0; q < count; q++) damped.right[p] += normal_at(&damped, p, q) * constants[q];
  }
  return sparse_solve(&damped, free_of_charge, count, proposal);
}

Status fit_constants(Misfit *misfit, int least_substeps, double *constants, double *loss) {
  SCOPED_ARENA(arena);
  const int count = constant_count(&misfit->law);
  double *proposal = NULL, damping = 1e-3;
  ALLOCATE(&arena, proposal, count);
  for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
    SCOPED_ARENA(equations);
    Slope slope;
    TRY(misfit_slope(&equations, misfit, constants, &slope, NULL));
    if (!isfinite(*loss = slope.loss)) return SDBM_OK;
    const int substeps =
        MAX(least_substeps,
            (int)fmin(ceil(slope.turnover * misfit->law.dt / TURNOVER_A_SUBSTEP), MOST_SUBSTEPS));
    if (substeps > misfit->law.substeps) {
      misfit->law.substeps = substeps;
      continue;
    }
    for (int refusals = 0;; refusals++) {
      TRY(propose(misfit, &slope.equations, damping, constants, proposal));
      TRY(misfit_loss(misfit, proposal, loss));
      damping = *loss < slope.loss ? fmax(damping / 10, 1e-8) : damping * 10;
      if (*loss < slope.loss) break;
      if (refusals < MOST_REFUSALS && !(*loss < slope.loss + NEGLIGIBLE_GAIN)) continue;
      *loss = slope.loss;
      return SDBM_OK;
    }
    memcpy(constants, proposal, (size_t)count * sizeof *constants);
    if (slope.loss - *loss < NEGLIGIBLE_GAIN * (misfit->far_off ? *loss : 1)) break;
  }
  return SDBM_OK;
}

Status fit_from_scratch(Misfit *misfit, int least_substeps, double *constants, double *curve,
                        int *points) {
  enum { MOST_STAGES = 8 };
  const int last = misfit->frames - 1;
  const double growth = fmax(4, pow(last, 1.0 / (MOST_STAGES - 2)));
  double loss = 0, values = (double)misfit->batch_count * last * grid_size(misfit->law.grid);
  memset(constants, 0, (size_t)constant_count(&misfit->law) * sizeof *constants);
  misfit->law.substeps = MAX(least_substeps, 1);
  misfit->stage = "fitting the constants";
  misfit->horizon = 0;
  for (*points = 0; *points < MOST_STAGES && (misfit->far_off || misfit->horizon < last);
       ++*points) {
    misfit->far_off = misfit->horizon < last;
    misfit->horizon = (int)fmin(fmax(ceil(growth * misfit->horizon), 1), last);
    misfit->fraction = log(misfit->horizon) / log(2.0 * last);
    TRY(fit_constants(misfit, least_substeps, constants, &loss));
    // Rates that serve for a short time may run away over a long one.
    for (int tries = 0; !isfinite(loss) && tries < 2; tries++) {
      for (int p = misfit->law.grid->species; p < constant_count(&misfit->law); p++)
        constants[p] *= tries ? 0 : 0.5;
      TRY(fit_constants(misfit, least_substeps, constants, &loss));
    }
    curve[2 * *points] = *points + 1;
    curve[2 * *points + 1] = loss / values;
  }
  return SDBM_OK;
}

// Student's quantile for 95%, by its expansion in the degrees of freedom.
static double student_95(double freedom) {
  return 1.96 + (2.372 + (2.822 + (2.556 + 3 / freedom) / freedom) / freedom) / freedom;
}

// The inverse of the equations scaled to a unit diagonal. `scales` receives those factors.
static Status invert(const NormalEquations *equations, double *scales, double *inverse) {
  const int count = equations->size;
  for (int p = 0; p < count; p++) scales[p] = 1 / sqrt(fmax(normal_at(equations, p, p), 1e-300));
  for (int p = 0; p < count; p++)
    for (int q = 0; q < count; q++)
      inverse[p * count + q] =
          p == q ? 1 + 1e-9 : normal_at(equations, p, q) * scales[p] * scales[q];
  if (LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', count, inverse, count) ||
      LAPACKE_dpotri_work(LAPACK_COL_MAJOR, 'L', count, inverse, count))
    return FAILED("the standard errors cannot be computed");
  for (int p = 0; p < count; p++)
    for (int q = 0; q < p; q++) inverse[p * count + q] = inverse[q * count + p];
  return SDBM_OK;
}

// The sandwich estimate. Each part's pull on the constant is an independent draw, but the fit has
// taken up as much of it as the part has of the information.
static Estimate estimate_of(const Slope *slope, const Parts *parts, const double *scales,
                            const double *row, int p, double value) {
  const double information = normal_at(&slope->equations, p, p);
  double variance = 0, concentration = 0, total = 0;
  for (int q = 0; q < slope->equations.size; q++)
    total += scales[p] * row[q] * scales[q] * slope->equations.right[q];
  for (const NormalEquations *part = parts->items;
       information > 0 && part < parts->items + parts->count; part++) {
    const double share = normal_at(part, p, p) / information;
    double pull = -share * total;
    for (int q = 0; q < part->size; q++) pull += scales[p] * row[q] * scales[q] * part->right[q];
    variance += pull * pull;
    concentration += share * share;
  }
  const bool entangled = row[p] > 1e7;  // With another constant, as birth is with death.
  if (entangled || !(information > 0) || concentration > 0.7)
    return (Estimate){value, -1, -1, NOT_DETERMINED};
  const double error = sqrt(variance / (1 - concentration));
  // Runs that agree only because nothing happens in them determine nothing.
  if (scales[p] * sqrt(row[p]) > fmax(MOST_ERROR[ROUGH] * value, 10 * error))
    return (Estimate){value, -1, -1, NOT_DETERMINED};
  return (Estimate){value, error, error * student_95(fmax(1 / concentration - 1, 1)),
                    error < MOST_ERROR[DETERMINED] * value ? DETERMINED
                    : error < MOST_ERROR[ROUGH] * value    ? ROUGH
                                                           : NOT_DETERMINED};
}

Status estimate_errors(Misfit *misfit, const double *constants, Estimate *estimates) {
  SCOPED_ARENA(arena);
  const int count = constant_count(&misfit->law);
  Slope slope;
  Parts parts = {.folds = false};
  double *scales = NULL, *inverse = NULL;
  ALLOCATE(&arena, scales, count);
  ALLOCATE(&arena, inverse, count * count);
  misfit->stage = "finding their errors";
  TRY(misfit_slope(&arena, misfit, constants, &slope, &parts));
  if (!isfinite(slope.loss)) return FAILED("the learned law runs away within the data's own time");
  TRY(invert(&slope.equations, scales, inverse));
  for (int p = 0; p < count; p++)
    estimates[p] = estimate_of(&slope, &parts, scales, inverse + p * count, p, constants[p]);
  return SDBM_OK;
}
