// The density kind, `continuum.model = field`: a learned PDE for the density of each species.
#include "base/host.h"
#include "models/continuum/continuum.h"
#include "models/density/pde.h"
#include "report/page.h"

typedef struct {
  ContinuumModel continuum;
  Pde pde;
  double *histogram;
} DensityModel;

#define OWN(model) ((DensityModel *)(model))

static Status begin_keeping(ContinuumModel *continuum) {
  const DataLayout *layout = continuum->base.layout;
  const int64_t size =
      (int64_t)grid_size(&OWN(continuum)->pde.grid) * layout->condition_count * layout->frames;
  TRY(require_memory(32.0 * (double)size, "this grid"));
  ALLOCATE(continuum->base.arena, OWN(continuum)->histogram, size);
  return SDBM_OK;
}

static double *histogram_at(const ContinuumModel *continuum, int64_t condition, int step) {
  return OWN(continuum)->histogram +
         (condition * continuum->base.layout->frames + step) * grid_size(&OWN(continuum)->pde.grid);
}

static Status observe(ContinuumModel *continuum, const Sighting *sighting, Frame frame,
                      double *counts) {
  const Grid *grid = &OWN(continuum)->pde.grid;
  for (int i = 0; i < frame.count; i++) counts[frame.particles[i].species - 1]++;
  if (!sighting) return SDBM_OK;
  double *histogram = histogram_at(continuum, sighting->condition, sighting->step);
  const double share = 1.0 / continuum->base.layout->conditions[sighting->condition].trajectories;
  for (int i = 0; i < frame.count; i++)
    histogram[cell_at(grid, frame.particles[i].at) * grid->species + frame.particles[i].species -
              1] += share;
  return SDBM_OK;
}

static Status fit(ContinuumModel *continuum, int step, double *parameters) {
  const DataLayout *layout = continuum->base.layout;
  for (int64_t c = 0; c < layout->condition_count; c++)
    pde_potential(&OWN(continuum)->pde, histogram_at(continuum, c, step),
                  layout->conditions[c].trajectories,
                  parameters + c * grid_size(&OWN(continuum)->pde.grid));
  return SDBM_OK;
}

// The fit is deterministic and short, so a resumed run simply repeats it.
static Status train(ContinuumModel *continuum, OutputFolder *output) {
  const DataLayout *layout = continuum->base.layout;
  TrainingRecord *record = &continuum->base.record;
  const size_t size =
      (size_t)grid_size(&OWN(continuum)->pde.grid) * (size_t)layout->condition_count;
  TRY(output_identify_data(output, digest_bytes(DIGEST_START, OWN(continuum)->histogram,
                                                size * (size_t)layout->frames * sizeof(double))));
  TRY(output_checkpoint(output, NULL, NULL));
  ALLOCATE(output->arena, record->starts, size);
  ALLOCATE(output->arena, record->curve, 2 * CURVE_POINTS);
  TRY(fit(continuum, 0, record->starts));
  const double ridge = config_real(&continuum->base.config, KEY_TRAIN_RIDGE);
  Pde *pde = &OWN(continuum)->pde;
  PdeFit problem = {pde,  layout, OWN(continuum)->histogram, record->starts, record->until, ridge,
                    NULL, NULL};
  TRY(pde_fit_prepare(output->arena, &problem));
  return pde_train(&problem, config_int(&continuum->base.config, KEY_TRAIN_STEPS),
                   &output->request->progress, record->curve, CURVE_POINTS, &record->curve_points);
}

static Status solve(Model *model, const double *start, int steps, double *path) {
  return pde_solve(&OWN(model)->pde, start, steps, path);
}

static Status moments(const ContinuumModel *continuum, MomentTable *table) {
  const Pde *pde = &OWN(continuum)->pde;
  for (int64_t i = 0; i < (int64_t)table->condition_count * table->frames * grid_size(&pde->grid);
       i++)
    table->model[i / grid_size(&pde->grid) * pde->grid.species + i % pde->grid.species] +=
        cell_volume(&pde->grid) * exp(-table->path[i]);
  return SDBM_OK;
}

static void draw(const ContinuumModel *continuum, const double *nu, Stream stream, Swarm *swarm) {
  const Pde *pde = &OWN(continuum)->pde;
  Random random = random_sequence(stream, PURPOSE_MONTE_CARLO);
  swarm_open(swarm, &pde->grid.domain, 0, 0);
  for (int i = 0; i < grid_size(&pde->grid) && !swarm->failed; i++) {
    for (int n = random_poisson(&random,
                                fmin(cell_volume(&pde->grid) * exp(-nu[i]), 2.0 * MOST_PARTICLES));
         n > 0; n--) {
      Particle particle = {.species = (uint8_t)(i % pde->grid.species + 1)};
      for (int axis = 0; axis < pde->grid.domain.dims; axis++)
        particle.at[axis] =
            cell_centre(&pde->grid, i / pde->grid.species, axis) +
            (random_uniform(&random) - 0.5) * pde->grid.domain.size[axis] / pde->grid.side[axis];
      swarm_add(swarm, particle);
    }
  }
}

static double constant_part(const Pde *pde, int s, int term) {
  const Flow *flow = pde->dynamics.flow;
  return flow->coefficients[(s * PDE_TERMS + term) * flow->blocks[0].basis.stride];
}

static void describe(const ContinuumModel *continuum, Text *text) {
  static const char *const factors[PDE_TERMS] = {"", " |grad nu|^2", " laplacian(nu)"};
  const Pde *pde = &OWN(continuum)->pde;
  for (int s = 0; s < pde->grid.species; s++) {
    text_printf(text,
                "For %s, with density exp(-nu):  d nu/dt =", continuum->space.species.names[s]);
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

static void density_csv(const ContinuumModel *continuum, const MomentTable *table, Text *csv) {
  const Pde *pde = &OWN(continuum)->pde;
  const int64_t size = grid_size(&pde->grid);
  text_printf(csv, "condition,split,step,time,species%.*s%s,model\n", 2 * pde->grid.domain.dims,
              ",x,y,z", table->data ? ",data" : "");
  for (int64_t i = 0; i < size * table->condition_count * table->frames; i++) {
    const int condition = (int)(i / size / table->frames),
              step = table->first_step + (int)(i / size % table->frames);
    text_printf(csv, "%d,%s,%d,%.10g,", condition, SPLIT_NAMES[table->conditions[condition].test],
                step, step * table->dt);
    text_csv(csv, continuum->space.species.names[i % pde->grid.species]);
    for (int axis = 0; axis < pde->grid.domain.dims; axis++)
      text_printf(csv, ",%.10g",
                  cell_centre(&pde->grid, (int)(i % size / pde->grid.species), axis));
    if (table->data)
      text_printf(csv, ",%.10g",
                  histogram_at(continuum, condition, step)[i % size] / cell_volume(&pde->grid));
    text_printf(csv, ",%.10g\n", exp(-table->path[i]));
  }
}

// The density of one species along x, averaged over the other axes: data, then model.
static Status draw_profile(const ContinuumModel *continuum, const MomentTable *table, int condition,
                           int s, int step, Text *html) {
  SCOPED_ARENA(arena);
  const Pde *pde = &OWN(continuum)->pde;
  const int columns = pde->grid.side[0], depth = pde->grid.cells / columns;
  const double *nu = table->path +
                     ((int64_t)condition * table->frames + step) * grid_size(&pde->grid),
               width = pde->grid.domain.size[0] / columns;
  double *profiles = NULL;
  char *title = NULL;
  ALLOCATE(&arena, profiles, 2 * columns);
  FORMAT(&arena, title, "%s, condition %d (%s), time %g", continuum->space.species.names[s],
         condition, SPLIT_NAMES[table->conditions[condition].test], step * table->dt);
  for (int cell = 0; cell < pde->grid.cells; cell++) {
    profiles[cell / depth] +=
        histogram_at(continuum, condition, step)[cell * pde->grid.species + s] /
        cell_volume(&pde->grid) / depth;
    profiles[columns + cell / depth] += exp(-nu[cell * pde->grid.species + s]) / depth;
  }
  const Series series[] = {
      {"data", COLOUR_DATA, columns, LINE_SOLID, profiles, NULL, 1, NULL, width / 2, width},
      {"model", 0, columns, LINE_DASHED, profiles + columns, NULL, 1, NULL, width / 2, width}};
  chart_draw(html, (Chart){title, "x", false, 0}, series, COUNT_OF(series));
  return SDBM_OK;
}

// Each coefficient, averaged over the particles of the training paths.
static void mean_coefficients(const Pde *pde, const MomentTable *table, double *means) {
  double weights[MAX_SPECIES] = {0}, local[MAX_SPECIES * PDE_TERMS];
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
}

static void add_coefficients(cJSON *summary, const ContinuumModel *continuum,
                             const MomentTable *table) {
  double means[MAX_SPECIES * PDE_TERMS] = {0};
  mean_coefficients(&OWN(continuum)->pde, table, means);
  cJSON *pde = cJSON_AddObjectToObject(summary, "pde");
  for (int term = 0; term < PDE_TERMS; term++)
    cJSON_AddNumberToObject(pde, PDE_TERM_NAMES[term], means[term]);
  cJSON *all = cJSON_AddObjectToObject(pde, "species");
  for (int s = 0; s < OWN(continuum)->pde.grid.species; s++) {
    cJSON *own = cJSON_AddObjectToObject(all, continuum->space.species.names[s]);
    for (int term = 0; term < PDE_TERMS; term++)
      cJSON_AddNumberToObject(own, PDE_TERM_NAMES[term], means[s * PDE_TERMS + term]);
  }
}

static Status present(const ContinuumModel *continuum, OutputFolder *output,
                      const MomentTable *table, Text *html) {
  SCOPED_TEXT(csv);
  density_csv(continuum, table, &csv);
  TRY(output_add_file(output, "density.csv", &csv));
  if (!html) return SDBM_OK;
  add_coefficients(output->summary, continuum, table);
  page_section(html, "Densities",
               "Particles for each unit of volume along x, averaged over any other axes. The model "
               "starts from the data's first frame.");
  for (int condition = 0, featured = featured_condition(table); condition <= featured;
       condition += MAX(featured, 1))
    for (int s = 0; s < OWN(continuum)->pde.grid.species; s++)
      for (int panel = 0; panel < SNAPSHOTS; panel += 2)
        TRY(draw_profile(continuum, table, condition, s, panel_step(panel, table->frames), html));
  return SDBM_OK;
}

static const char DESCRIPTION[] =
    "a density field that follows a learned partial differential equation";
static const char CURVE[] =
    "The Poisson deviance of the counts in the grid's cells, for each particle. It levels off at "
    "the data's noise.";
static const ContinuumSteps STEPS = {DESCRIPTION, CURVE,   begin_keeping, observe,  NULL,   fit,
                                     train,       moments, draw,          describe, present};

static Status read_system(Model *model) {
  TRY(continuum_read_space((ContinuumModel *)model, &STEPS));
  ContinuumModel *continuum = &OWN(model)->continuum;
  Arena *arena = model->arena;
  Pde *pde = &OWN(model)->pde;
  Grid grid;
  TRY(grid_read(&model->config, &continuum->space, &grid));
  TRY(pde_read(arena, &model->config, &continuum->space, &grid, pde));
  continuum->base.dynamics = &pde->dynamics;
  TRY(continuum_begin_names(continuum, grid_size(&pde->grid), pde->grid.species));
  for (int i = 0; i < grid_size(&pde->grid); i++)
    FORMAT(arena, continuum->base.parameter_names[i], "nu_%s_%d",
           continuum->space.species.names[i % pde->grid.species], i / pde->grid.species);
  return SDBM_OK;
}

static void advise(UNUSED const Model *model, const Verdict *verdict, Text *text) {
  if (verdict->counts_off)
    text_printf(text,
                " Try continuum.coefficients = q3 or, where particles react in pairs, "
                "continuum.model = pairs.");
}

static bool claims(const Config *config) {
  return config_has_section(config, "continuum");
}

const ModelKind DENSITY_KIND = {.name = "field",
                                .claims = claims,
                                .size = sizeof(DensityModel),
                                .format_version = 1,
                                .read_system = read_system,
                                .solve = solve,
                                .advise = advise,
                                CONTINUUM_OPERATIONS};
