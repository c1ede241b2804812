// The density kind's operations, whichever law it follows.
#include <string.h>

#include "base/host.h"
#include "models/density/density.h"

#define OWN(model) ((DensityModel *)(model))

// Of writing one value into the tables, and of one product in a convolution.
static const double SECONDS_A_VALUE = 3e-6, SECONDS_A_PRODUCT = 5e-10, BYTES_A_VALUE = 200;
static const double MOST_SECONDS = 15;

enum { FEWEST_CELLS_A_SIDE = 8 };

// The fit does not use a fine grid, but solving on it and writing it out do. Before the fit, D is
// taken to be the config's.
static Status refuse_costly_grid(const DensityModel *model) {
  const Model *base = &model->continuum.base;
  const Entry *entry = config_find(&base->config, KEY_CONTINUUM_GRID);
  const Grid *grid = &model->grid;
  const double cells = (double)grid->cells * base->layout->condition_count * base->layout->frames;
  double seconds = SECONDS_A_VALUE * cells * grid->species;
  if (!entry || grid->cells <= model->smoothed.grid.cells) return SDBM_OK;
  for (int s = 0; s < grid->species; s++)
    for (int axis = 0; axis < grid->domain.dims; axis++)
      seconds += SECONDS_A_PRODUCT * cells *
                 heat_reach(grid, axis, 2 * model->continuum.space.diffusion[s] * base->record.dt);
  if (seconds <= MOST_SECONDS) return SDBM_OK;
  return BAD_ENTRY(entry,
                   "%d cells would take about %.0f s and %.1f GB to solve and write, and give the "
                   "same constants as %d; use fewer",
                   grid->cells, seconds, 1e-9 * BYTES_A_VALUE * cells * grid->species,
                   model->smoothed.grid.cells);
}

typedef struct {
  double trajectories, most, enough;
} Crowd;

static Status count_crowd(void *user, UNUSED int trajectory, UNUSED int step, Frame frame) {
  Crowd *crowd = user;
  crowd->most = fmax(crowd->most, crowd->trajectories * frame.count);
  return crowd->most < crowd->enough ? SDBM_OK : SDBM_FAILED;  // Ends the scan.
}

// More cells than a file has particles tell no more, and make the fit far slower.
static Status choose_fitted_grid(DensityModel *model, Grid *grid) {
  ContinuumModel *continuum = &model->continuum;
  const Model *base = &continuum->base;
  Crowd crowd = {base->layout->trajectories, 0, model->grid.cells};
  *grid = model->grid;
  if (continuum->brownian.clouds || config_find(&base->config, KEY_CONTINUUM_GRID)) return SDBM_OK;
  const Status status =
      continuum->source.scan(continuum->source.reader, base->layout->frames,
                             &base->request->progress, (FrameSink){count_crowd, &crowd});
  if (crowd.most >= crowd.enough) return SDBM_OK;
  const int side = MAX((int)pow(crowd.most, 1.0 / grid->domain.dims), FEWEST_CELLS_A_SIDE);
  for (int axis = 0; axis < grid->domain.dims; axis++) grid->side[axis] = side;
  return status;
}

static Status begin_keeping(ContinuumModel *continuum) {
  DensityModel *model = OWN(continuum);
  const Model *base = &continuum->base;
  const int64_t size =
      (int64_t)grid_size(&model->grid) * base->layout->condition_count * base->layout->frames;
  if (model->law == &MASS_ACTION_LAW && !base->loaded) {
    Grid fitted;
    TRY(choose_fitted_grid(model, &fitted));
    TRY(smoothed_create(base->arena, &fitted, base->layout, &model->smoothed));
    TRY(refuse_costly_grid(model));
  }
  TRY(require_memory(BYTES_A_VALUE * (double)size, "this grid"));
  ALLOCATE(base->arena, model->histogram, size);
  return SDBM_OK;
}

static Status observe(ContinuumModel *continuum, const Sighting *sighting, Frame frame,
                      double *counts) {
  const DensityModel *model = OWN(continuum);
  const Grid *grid = &model->grid;
  for (int i = 0; i < frame.count; i++) counts[frame.particles[i].species - 1]++;
  if (!sighting) return SDBM_OK;
  double *histogram = histogram_at(model, sighting->condition, sighting->step);
  const double share = 1.0 / continuum->base.layout->conditions[sighting->condition].trajectories;
  for (int i = 0; i < frame.count; i++)
    histogram[cell_at(grid, frame.particles[i].at) * grid->species + frame.particles[i].species -
              1] += share;
  if (model->smoothed.groups)
    smoothed_add(&model->smoothed, sighting->condition, sighting->trajectory, sighting->step,
                 frame);
  return SDBM_OK;
}

static Status fit(ContinuumModel *continuum, int step, double *nu) {
  const DensityModel *model = OWN(continuum);
  const DataLayout *layout = continuum->base.layout;
  for (int c = 0; c < layout->condition_count; c++, nu += grid_size(&model->grid))
    grid_potential(&model->grid, histogram_at(model, c, step),
                   model->law->least_count / layout->conditions[c].trajectories, nu);
  return SDBM_OK;
}

// The fit is deterministic and short, so a resumed run simply repeats it.
static Status train(ContinuumModel *continuum, OutputFolder *output) {
  DensityModel *model = OWN(continuum);
  const DataLayout *layout = continuum->base.layout;
  TrainingRecord *record = &continuum->base.record;
  const size_t size = (size_t)grid_size(&model->grid) * (size_t)layout->condition_count;
  TRY(output_identify_data(output, digest_bytes(DIGEST_START, model->histogram,
                                                size * (size_t)layout->frames * sizeof(double))));
  TRY(output_checkpoint(output, NULL, NULL));
  ALLOCATE(output->arena, record->starts, size);
  ALLOCATE(output->arena, record->curve, 2 * CURVE_POINTS);
  TRY(fit(continuum, 0, record->starts));
  return model->law->train(model, output->arena);
}

static Status solve(Model *model, const double *start, int steps, double *path) {
  return OWN(model)->law->solve(OWN(model), start, steps, path);
}

static Status moments(const ContinuumModel *continuum, MomentTable *table) {
  const Grid *grid = &OWN(continuum)->grid;
  for (int64_t i = 0; i < (int64_t)table->condition_count * table->frames * grid_size(grid); i++)
    table->model[i / grid_size(grid) * grid->species + i % grid->species] +=
        cell_volume(grid) * density_of(table->path[i]);
  if (table->data) table->misplaced = misplaced_share(OWN(continuum), table);
  return SDBM_OK;
}

static void draw(const ContinuumModel *continuum, const double *nu, Stream stream, Swarm *swarm) {
  const Grid *grid = &OWN(continuum)->grid;
  Random random = random_sequence(stream, PURPOSE_MONTE_CARLO);
  swarm_open(swarm, &grid->domain, 0, 0);
  for (int i = 0; i < grid_size(grid) && !swarm->failed; i++) {
    for (int n = random_poisson(&random,
                                fmin(cell_volume(grid) * density_of(nu[i]), 2.0 * MOST_PARTICLES));
         n > 0; n--) {
      Particle particle = {.species = (uint8_t)(i % grid->species + 1)};
      for (int axis = 0; axis < grid->domain.dims; axis++)
        particle.at[axis] =
            cell_centre(grid, i / grid->species, axis) +
            (random_uniform(&random) - 0.5) * grid->domain.size[axis] / grid->side[axis];
      swarm_add(swarm, particle);
    }
  }
}

static void describe(const ContinuumModel *continuum, Text *text) {
  OWN(continuum)->law->describe(OWN(continuum), text);
}

static Status present(const ContinuumModel *continuum, OutputFolder *output,
                      const MomentTable *table, Text *html) {
  const DensityModel *model = OWN(continuum);
  double coefficients[FEW_SPECIES * PDE_TERMS] = {0};
  TRY(present_densities(model, output, table, html));
  if (!html) return SDBM_OK;
  model->law->summarize(model, table, coefficients, output->summary);
  cJSON *pde = cJSON_AddObjectToObject(output->summary, "pde");
  for (int term = 0; term < PDE_TERMS; term++)
    cJSON_AddNumberToObject(pde, PDE_TERM_NAMES[term], coefficients[term]);
  cJSON *all = cJSON_AddObjectToObject(pde, "species");
  for (int s = 0; s < model->grid.species; s++) {
    cJSON *own = cJSON_AddObjectToObject(all, continuum->space.species.names[s]);
    for (int term = 0; term < PDE_TERMS; term++)
      cJSON_AddNumberToObject(own, PDE_TERM_NAMES[term], coefficients[s * PDE_TERMS + term]);
  }
  return SDBM_OK;
}

static Status try_held_out(ContinuumModel *continuum, Trial *trial) {
  return OWN(continuum)->misfit.batches ? mass_action_try_held_out(OWN(continuum), trial) : SDBM_OK;
}

static const char DESCRIPTION[] =
    "a density field that follows a learned partial differential equation";
static const ContinuumSteps STEPS = {DESCRIPTION,  begin_keeping, observe, NULL,     fit,    train,
                                     try_held_out, moments,       draw,    describe, present};

static Status follow_law(DensityModel *model, const DensityLaw *law) {
  Model *base = &model->continuum.base;
  model->law = law;
  model->continuum.curve_explanation = law->curve_explanation;
  base->format_version = law->format_version;
  if (law != &FREE_FORM_LAW) return SDBM_OK;
  base->dynamics = &model->pde.dynamics;
  return pde_read(base->arena, &base->config, &model->continuum.space, &model->grid, &model->pde);
}

static Status read_system(Model *base) {
  DensityModel *model = OWN(base);
  const Grid *grid = &model->grid;
  bool varies[PDE_TERMS];
  TRY(continuum_read_space(&model->continuum, &STEPS));
  TRY(grid_read(&base->config, &model->continuum.space, &model->grid));
  TRY(pde_read_kinds(&base->config, varies));
  TRY(follow_law(model, memchr(varies, true, sizeof varies) ? &FREE_FORM_LAW : &MASS_ACTION_LAW));
  TRY(continuum_begin_names(&model->continuum, grid_size(grid), grid->species));
  for (int i = 0; i < grid_size(grid); i++)
    FORMAT(base->arena, base->parameter_names[i], "nu_%s_%d",
           model->continuum.space.species.names[i % grid->species], i / grid->species);
  return SDBM_OK;
}

static Status store(const Model *model, const H5File *file) {
  return OWN(model)->law->store(OWN(model), file);
}

// Format 1 has only the free-form law, whatever its config says.
static Status load(Model *base, const H5File *file) {
  DensityModel *model = OWN(base);
  int version = 0;
  TRY(h5_get_int(file, "format_version", 1, INT32_MAX, &version));
  if (version == 1 && model->law != &FREE_FORM_LAW) TRY(follow_law(model, &FREE_FORM_LAW));
  return model->law->load(model, file);
}

static void advise(const Model *base, const Verdict *verdict, Text *text) {
  const DensityModel *model = OWN(base);
  bool pairs = false;
  for (int r = 0; r < model->kinetics.reaction_count; r++)
    pairs = pairs || model->kinetics.reactions[r].reactants[1];
  if (!verdict->counts_off && !verdict->misplaced) return;
  if (model->law == &FREE_FORM_LAW)
    text_printf(text,
                " This law has no reactions between species; train without continuum.coefficients "
                "= q3 for one that has.");
  else if (pairs && verdict->counts_off)
    text_printf(text,
                " Mass action ignores how pairs are correlated; try continuum.model = pairs.");
  else
    text_printf(text, " The data may have %s that the law lacks; %s.",
                verdict->counts_off ? "a reaction" : "a drift, a wall or a region",
                model->chosen ? "list the reactions, with 'rate ?'"
                              : "check the config, or leave [reactions] out to have them chosen");
}

static bool claims(const Config *config) {
  return config_has_section(config, "continuum");
}

const ModelKind DENSITY_KIND = {.name = "field",
                                .claims = claims,
                                .size = sizeof(DensityModel),
                                .read_system = read_system,
                                .store = store,
                                .load = load,
                                .solve = solve,
                                .advise = advise,
                                CONTINUUM_OPERATIONS};
