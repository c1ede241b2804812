// Training, solving and storing the mass-action law.
#include <string.h>

#include "models/density/density.h"

enum { LEAST_HELD_RUNS = 3, STORED_COLUMNS = 5 };
// A chosen reaction stays only if its rate is this many standard errors.
static const double SURE_RATE = 3;

// The weakest of the chosen reactions that the whole fit does not bear out, or -1.
static int doubtful_reaction(const DensityModel *model) {
  int weakest = -1;
  double least = SURE_RATE;
  for (int r = 0; r < model->misfit.law.reaction_count; r++) {
    const Estimate *estimate = &model->estimates[model->grid.species + r];
    const double sureness = estimate->value == 0  ? 0
                            : estimate->error < 0 ? INFINITY
                                                  : estimate->value / estimate->error;
    if (sureness < least) weakest = r;
    least = fmin(least, sureness);
  }
  return weakest;
}

// A spread far below a cell cannot be measured on the grid, however many particles there are.
static void doubt_unresolved_diffusion(DensityModel *model) {
  const Misfit *misfit = &model->misfit;
  for (int s = 0; s < model->grid.species; s++) {
    Estimate *estimate = &model->estimates[s];
    if (estimate->value > 0.25 * constant_scale(misfit, s) || estimate->certainty == NOT_DETERMINED)
      continue;
    *estimate = (Estimate){estimate->value, -1, -1, NOT_DETERMINED};
  }
}

static Status use_law(DensityModel *model, Reaction *reactions, int count, int substeps) {
  Model *base = &model->continuum.base;
  double **shares = NULL;
  TRY(region_shares(base->arena, &model->grid, &model->continuum.space.regions, false, &shares));
  model->kinetics =
      (Kinetics){&model->grid, reactions, count, shares, base->record.dt, substeps, false};
  base->record.substeps = substeps;
  return SDBM_OK;
}

static Status train(DensityModel *model, Arena *arena) {
  Model *base = &model->continuum.base;
  const Space *space = &model->continuum.space;
  const MomentTable *observed = &model->continuum.observed;
  const int least_substeps = config_int(&base->config, KEY_DYNAMICS_SUBSTEPS);
  Misfit *misfit = &model->misfit;
  double **shares = NULL, constants[FEW_SPECIES + FEW_SPECIES + MAX_REACTIONS];
  TRY(region_shares(arena, &model->smoothed.grid, &space->regions, true, &shares));
  *misfit = (Misfit){.law = {&model->smoothed.grid, space->reactions.items, space->reactions.count,
                             shares, base->record.dt, 1, true},
                     .threads = request_threads(base->request),
                     .progress = &base->request->progress};
  TRY(misfit_batches(arena, &model->smoothed, ALL_GROUPS, misfit));
  model->chosen = !space->reactions.count;
  if (model->chosen) TRY(choose_reactions(arena, misfit));
  ALLOCATE(arena, model->estimates, constant_count(&misfit->law));
  for (int doubtful = 0; doubtful >= 0;) {
    TRY(fit_from_scratch(misfit, least_substeps, constants, base->record.curve,
                         &base->record.curve_points));
    TRY(estimate_errors(misfit, constants, model->estimates));
    doubtful = model->chosen ? doubtful_reaction(model) : -1;
    if (doubtful >= 0)
      misfit->law.reactions[doubtful] = misfit->law.reactions[--misfit->law.reaction_count];
  }
  doubt_unresolved_diffusion(model);
  for (int b = 0; b < misfit->batch_count; b++) model->runs += misfit->batches[b].runs;
  for (int64_t i = 0; i < table_size(observed); i++)
    if (!observed->conditions[i / observed->observables / observed->frames].test)
      model->peaks[i % observed->observables] =
          fmax(model->peaks[i % observed->observables], observed->data[i]);
  return use_law(model, misfit->law.reactions, misfit->law.reaction_count, misfit->law.substeps);
}

static Status start_stepper(Arena *arena, const DensityModel *model, const Kinetics *law,
                            double **constants, Stepper *stepper) {
  ALLOCATE(arena, *constants, constant_count(law));
  for (int p = 0; p < constant_count(law); p++) (*constants)[p] = model->estimates[p].value;
  TRY(stepper_create(arena, law, stepper));
  stepper_set(stepper, *constants);
  return SDBM_OK;
}

static Status solve(DensityModel *model, const double *start, int steps, double *path) {
  SCOPED_ARENA(arena);
  const Grid *grid = &model->grid;
  const int64_t size = grid_size(grid);
  Stepper stepper;
  double *state = NULL, *constants = NULL;
  TRY(start_stepper(&arena, model, &model->kinetics, &constants, &stepper));
  ALLOCATE(&arena, state, size + 3 * grid->cells);
  memcpy(path, start, (size_t)size * sizeof *path);
  for (int64_t i = 0; i < size; i++)
    state[i % grid->species * grid->cells + i / grid->species] = density_of(start[i]);
  for (int step = 1; step <= steps; step++) {
    TRY(progress_update(&model->continuum.base.request->progress, "solving", (double)step / steps));
    if (!stepper_step(&stepper, state, state + size))
      return FAILED("the learned law runs away at step %d", step);
    for (int64_t i = 0; i < size; i++) {
      const double density = state[i % grid->species * grid->cells + i / grid->species];
      path[step * size + i] = density > 0 ? fmin(-log(density), EMPTY_NU) : EMPTY_NU;
    }
  }
  if (model->continuum.forecasting) mass_action_check_forecast(model, path, steps);
  return SDBM_OK;
}

// Fills in one condition of the table: the mean count of the batch's groups, and the law's.
static Status judge_batch(const Stepper *stepper, const Batch *batch, MomentTable *table,
                          int64_t condition) {
  SCOPED_ARENA(arena);
  const Grid *grid = stepper->law->grid;
  double *state = NULL;
  ALLOCATE(&arena, state, grid_size(grid) + 3 * grid->cells);
  memcpy(state, batch->mean, (size_t)grid_size(grid) * sizeof *state);
  for (int64_t i = 0; i < (int64_t)table->frames * grid->species; i++) {
    const int64_t entry = condition * table->frames * grid->species + i, s = i % grid->species;
    if (i && !s && !stepper_step(stepper, state, state + grid_size(grid)))
      return FAILED("the learned law runs away on held-out runs");
    for (int cell = 0; cell < grid->cells; cell++) {
      table->model[entry] += state[s * grid->cells + cell] * cell_volume(grid);
      table->data[entry] += batch->mean[i * grid->cells + cell] * cell_volume(grid);
    }
    for (int g = 0; g < batch->group_count; g++) {
      double excess = -batch->groups[g]->runs * table->data[entry];
      for (int cell = 0; cell < grid->cells; cell++)
        excess += batch->groups[g]->sums[i * grid->cells + cell];
      table->data_error[entry] +=
          excess * excess * batch->group_count / MAX(batch->group_count - 1, 1);
    }
    table->data_error[entry] = sqrt(table->data_error[entry]) / batch->runs;
    // The refit has the noise of twice as many runs.
    table->model_error[entry] = table->data_error[entry] / sqrt(2);
  }
  return SDBM_OK;
}

Status mass_action_try_held_out(DensityModel *model, Trial *trial) {
  SCOPED_ARENA(scratch);
  Arena *arena = model->continuum.base.arena;
  Misfit kept = model->misfit, held = model->misfit;
  Stepper stepper;
  Condition *conditions = NULL;
  double *constants = NULL, loss = 0;
  TRY(misfit_batches(&scratch, &model->smoothed, HELD_GROUPS, &held));
  for (int b = 0; b < held.batch_count; b++)
    if (held.batches[b].group_count < LEAST_HELD_RUNS) return SDBM_OK;
  TRY(misfit_batches(&scratch, &model->smoothed, KEPT_GROUPS, &kept));
  TRY(start_stepper(&scratch, model, &kept.law, &constants, &stepper));
  kept.stage = "holding runs out";
  TRY(fit_constants(&kept, kept.law.substeps, constants, &loss));
  stepper_set(&stepper, constants);
  ALLOCATE(arena, conditions, held.batch_count);
  MomentTable table =
      model_table(&model->continuum.base, conditions, held.batch_count, held.frames);
  table.until = MIN(table.until, trial->table.until);
  table.misplaced = trial->table.misplaced;
  ALLOCATE(arena, table.data, table_size(&table));
  ALLOCATE(arena, table.data_error, table_size(&table));
  ALLOCATE(arena, table.model, table_size(&table));
  ALLOCATE(arena, table.model_error, table_size(&table));
  for (int b = 0; b < held.batch_count; b++) {
    conditions[b] = (Condition){true, 0, held.batches[b].runs};
    TRY(judge_batch(&stepper, &held.batches[b], &table, b));
  }
  trial->table = table;
  trial->basis = "held-out runs";
  return SDBM_OK;
}

static Status store(const DensityModel *model, const H5File *file) {
  const Kinetics *law = &model->kinetics;
  uint8_t(*rows)[STORED_COLUMNS] = NULL;
  ALLOCATE(file->arena, rows, law->reaction_count);
  for (int r = 0; r < law->reaction_count; r++) {
    memcpy(rows[r], law->reactions[r].reactants, 2);
    memcpy(rows[r] + 2, law->reactions[r].products, 2);
    rows[r][4] = law->reactions[r].region;
  }
  TRY(h5_put_number(file, "runs", H5T_NATIVE_INT, &model->runs));
  TRY(h5_put_number(file, "chosen", H5T_NATIVE_INT, &model->chosen));
  TRY(h5_put_array(file, "reactions", H5T_NATIVE_UINT8, law->reaction_count, STORED_COLUMNS, rows));
  TRY(h5_put_array(file, "peaks", H5T_NATIVE_DOUBLE, model->grid.species, 1, model->peaks));
  return h5_put_array(file, "constants", H5T_NATIVE_DOUBLE, constant_count(law),
                      sizeof(Estimate) / sizeof(double), model->estimates);
}

static Status load(DensityModel *model, const H5File *file) {
  Model *base = &model->continuum.base;
  const int species = model->grid.species;
  uint8_t(*rows)[STORED_COLUMNS] = NULL;
  Reaction *reactions = NULL;
  int64_t size = 0;
  TRY(h5_get_int(file, "runs", 1, MOST_TRAJECTORIES, &model->runs));
  TRY(h5_get_int(file, "chosen", 0, 1, &model->chosen));
  TRY(h5_get_array(file, "peaks", H5T_NATIVE_DOUBLE, species, model->peaks));
  TRY(h5_array_size(file, "reactions", (int64_t)STORED_COLUMNS * (FEW_SPECIES + MAX_REACTIONS),
                    &size));
  const int count = (int)size / STORED_COLUMNS;
  ALLOCATE(file->arena, rows, count);
  ALLOCATE(base->arena, reactions, count);
  ALLOCATE(base->arena, model->estimates, species + count);
  TRY(h5_get_array(file, "reactions", H5T_NATIVE_UINT8, (int64_t)count * STORED_COLUMNS, rows));
  TRY(h5_get_array(file, "constants", H5T_NATIVE_DOUBLE,
                   (species + count) * (int64_t)(sizeof(Estimate) / sizeof(double)),
                   model->estimates));
  for (int r = 0; r < count; r++) {
    const uint8_t *row = rows[r];
    if (MAX(MAX(row[0], row[1]), MAX(row[2], row[3])) > species ||
        row[4] > model->continuum.space.regions.count || (row[1] && !row[0]))
      return h5_damaged(file, "reactions");
    reactions[r] =
        (Reaction){.reactants = {row[0], row[1]}, .products = {row[2], row[3]}, .region = row[4]};
  }
  for (const Estimate *estimate = model->estimates; estimate < model->estimates + species + count;
       estimate++)
    if (!(estimate->value >= 0 && estimate->certainty >= DETERMINED &&
          estimate->certainty <= NOT_DETERMINED))
      return h5_damaged(file, "constants");
  return use_law(model, reactions, count, base->record.substeps);
}

static const char CURVE[] =
    "The mean weighted square of data minus model. From stage to stage the law follows the data "
    "for "
    "longer before it starts again from them, so the curve may rise.";
const DensityLaw MASS_ACTION_LAW = {
    2, CURVE, 0, train, solve, store, load, mass_action_describe, mass_action_summarize};
