// The free-form law: an equation for nu whose coefficients may be functions of nu.
#include "models/density/density.h"

// Of one value in one substep with its adjoint, and the passes that a fit usually takes.
static const double SECONDS_AN_UPDATE = 4e-7, USUAL_PASSES = 200, MOST_SECONDS = 600;

static Status train(DensityModel *model, Arena *arena) {
  Model *base = &model->continuum.base;
  TrainingRecord *record = &base->record;
  const int iterations = config_int(&base->config, KEY_TRAIN_STEPS);
  const double seconds = SECONDS_AN_UPDATE * fmin(USUAL_PASSES, 2.0 * iterations) *
                         grid_size(&model->grid) * model->pde.dynamics.substeps * record->until *
                         base->layout->condition_count;
  if (seconds > MOST_SECONDS)
    return BAD_INPUT(
        "%s: fitting q3 coefficients on this grid would take about %.0f minutes; lower "
        "continuum.grid, or leave continuum.coefficients out",
        base->config.name, seconds / 60);
  PdeFit problem = {.pde = &model->pde,
                    .layout = base->layout,
                    .counts = model->histogram,
                    .starts = record->starts,
                    .until = record->until,
                    .ridge = config_real(&base->config, KEY_TRAIN_RIDGE),
                    .progress = &base->request->progress};
  TRY(pde_fit_prepare(arena, &problem));
  return pde_train(&problem, iterations, record->curve, CURVE_POINTS, &record->curve_points);
}

static Status solve(DensityModel *model, const double *start, int steps, double *path) {
  return pde_solve(&model->pde, start, steps, &model->continuum.base.request->progress, path);
}

static Status store(const DensityModel *model, const H5File *file) {
  return model_store_flow(&model->continuum.base, file);
}

static Status load(DensityModel *model, const H5File *file) {
  return model_load_flow(&model->continuum.base, file);
}

static double constant_part(const Pde *pde, int s, int term) {
  const Flow *flow = pde->dynamics.flow;
  return flow->coefficients[(s * PDE_TERMS + term) * flow->blocks[0].basis.stride];
}

static void describe(const DensityModel *model, Text *text) {
  static const char *const factors[PDE_TERMS] = {"", " |grad nu|^2", " laplacian(nu)"};
  const Pde *pde = &model->pde;
  for (int s = 0; s < pde->grid.species; s++) {
    text_printf(
        text, "For %s, with density exp(-nu):  d nu/dt =", model->continuum.space.species.names[s]);
    for (int term = PDE_TERMS - 1; term >= 0; term--) {
      const double value = constant_part(pde, s, term);
      if (pde->varies[term])
        text_printf(text, " + (%.4g + Q3(nu))%s", value, factors[term]);
      else
        text_printf(text, " %s%.4g%s",
                    value < 0              ? "- "
                    : term < PDE_TERMS - 1 ? "+ "
                                           : "",
                    fabs(value), factors[term]);
    }
    text_printf(text, "\n");
  }
}

// Each coefficient, averaged over the particles of the training paths.
static void summarize(const DensityModel *model, const MomentTable *table, double *means,
                      UNUSED cJSON *summary) {
  const Pde *pde = &model->pde;
  double weights[FEW_SPECIES] = {0}, local[FEW_SPECIES * PDE_TERMS];
  Cursor cursor;
  cursor_reset(pde->dynamics.flow, &cursor);
  for (int64_t cell = 0; cell < (int64_t)table->condition_count * table->frames * pde->grid.cells;
       cell++) {
    const double *nu = table->path + cell * pde->grid.species;
    if (table->conditions[cell / pde->grid.cells / table->frames].test && has_split(table, false))
      continue;
    pde_coefficients(pde, &cursor, nu, local);
    for (int s = 0; s < pde->grid.species; s++) weights[s] += exp(-nu[s]);
    for (int o = 0; o < pde->grid.species * PDE_TERMS; o++)
      means[o] += exp(-nu[o / PDE_TERMS]) * local[o];
  }
  for (int o = 0; o < pde->grid.species * PDE_TERMS; o++)
    means[o] /= fmax(weights[o / PDE_TERMS], 1e-300);
  for (int s = 0; s < pde->grid.species; s++)  // The scheme never diffuses backward.
    means[s * PDE_TERMS + PDE_LAPLACIAN] = fmax(means[s * PDE_TERMS + PDE_LAPLACIAN], 0);
}

static const char CURVE[] =
    "The Poisson deviance of the counts in the grid's cells, for each particle. It levels off at "
    "the data's noise.";
const DensityLaw FREE_FORM_LAW = {
    1, CURVE, FREE_FORM_LEAST_COUNT, train, solve, store, load, describe, summarize};
