#include "models/continuum/continuum.h"

#include <string.h>

#include "base/ranks.h"
#include "data/particle_files.h"
#include "report/page.h"
#include "system/brownian.h"

Status continuum_read_space(ContinuumModel *continuum, const ContinuumSteps *steps) {
  const char *backend = continuum->base.request->options[OPTION_BACKEND];
  if (rank_count() > 1)
    return BAD_INPUT("continuous space runs on one rank; start it without mpirun");
  if (backend && word_index(backend, "cuda") == 0)
    return BAD_INPUT("--backend cuda: continuous space runs on the host");
  continuum->steps = steps;
  return space_read(continuum->base.arena, &continuum->base.config, &continuum->space);
}

Status continuum_begin_names(ContinuumModel *continuum, int parameters, int observables) {
  Model *model = &continuum->base;
  ALLOCATE(model->arena, model->parameter_names, parameters);
  ALLOCATE(model->arena, model->observable_names, observables);
  ALLOCATE(model->arena, model->orders, observables);
  model->record.parameters = parameters;
  model->record.observables = observables;
  for (int s = 0; s < continuum->space.species.count; s++) {
    model->observable_names[s] = continuum->space.species.names[s];
    model->orders[s] = 1;
  }
  return SDBM_OK;
}

Status continuum_count_particles(const ParticleData *data, MomentTable *table) {
  for (int64_t instant = 0; instant < (int64_t)table->condition_count * table->frames; instant++) {
    const Condition *condition = &table->conditions[instant / table->frames];
    const double count = condition->trajectories;
    double sums[MAX_SPECIES] = {0}, squares[MAX_SPECIES] = {0};
    for (int t = 0; t < condition->trajectories; t++) {
      const Frame *frame =
          frame_of(data, condition->first_trajectory + t, (int)(instant % table->frames));
      double counts[MAX_SPECIES] = {0};
      for (int i = 0; i < frame->count; i++) counts[frame->species[i] - 1]++;
      for (int s = 0; s < MAX_SPECIES; s++) {
        sums[s] += counts[s];
        squares[s] += counts[s] * counts[s];
      }
    }
    for (int s = 0; s < data->layout.species.count; s++) {
      table->data[instant * table->observables + s] = sums[s] / count;
      table->data_error[instant * table->observables + s] =
          sqrt(fmax(squares[s] * count - sums[s] * sums[s], 0) / fmax(count - 1, 1)) / count;
    }
  }
  return SDBM_OK;
}

Status continuum_open_data(Model *model, const char *path, const char *counts) {
  ContinuumModel *continuum = (ContinuumModel *)model;
  const Space *space = &continuum->space;
  DataLayout *layout = model->layout = &continuum->data.layout;
  if (path)
    return particles_read(model->arena, path,
                          &(ExpectedParticles){space->domain, space->species, space->schedule.dt},
                          &continuum->data);
  TRY(clouds_read(model->arena, &model->config, space, request_seed(model->request),
                  &continuum->clouds, layout));
  if (!counts) return SDBM_OK;
  layout->condition_count = 1;
  layout->trajectories = layout->conditions->trajectories;
  InitialCondition start;
  TRY_AT(condition_parse(model->arena, counts, &(StartSpace){.species = &space->species}, &start),
         "--counts");
  continuum->clouds->counts = start.values;
  return SDBM_OK;
}

static Status measure(ContinuumModel *continuum, const ParticleData *data) {
  MomentTable *table = &continuum->observed;
  *table = model_table(&continuum->base, data->layout.conditions, data->layout.condition_count,
                       data->layout.frames);
  ALLOCATE(continuum->base.arena, table->data, table_size(table));
  ALLOCATE(continuum->base.arena, table->data_error, table_size(table));
  return continuum->steps->observe(continuum, data, table);
}

// Simulates if need be, keeps the frames up to `last_step`, and measures them.
static Status observe(ContinuumModel *continuum, int last_step) {
  const Request *request = continuum->base.request;
  ParticleData *data = &continuum->data;
  DataLayout *layout = &data->layout;
  const int64_t stored = layout->frames;
  layout->frames = MIN(layout->frames, last_step + 1);
  for (int64_t i = 0; !continuum->clouds && i < (int64_t)layout->trajectories * layout->frames; i++)
    data->frames[i] = data->frames[i / layout->frames * stored + i % layout->frames];
  if (continuum->clouds)
    TRY(brownian_simulate(continuum->base.arena, &continuum->space, continuum->clouds,
                          (Stream){request_seed(request), continuum->first_run, 0},
                          request_threads(request), &request->progress, data));
  return measure(continuum, data);
}

Status continuum_find_starts(Model *model, int last_step) {
  ContinuumModel *continuum = (ContinuumModel *)model;
  TRY(observe(continuum, last_step));
  model->starts = (Starts){model->layout->conditions, model->layout->condition_count, NULL};
  ALLOCATE(model->arena, model->starts.values,
           (int64_t)model->starts.count * model->record.parameters);
  return continuum->steps->fit(continuum, 0, model->starts.values);
}

static Status add_moments(const ContinuumModel *continuum, MomentTable *table) {
  ALLOCATE(continuum->base.arena, table->model, table_size(table));
  ALLOCATE(continuum->base.arena, table->model_error, table_size(table));
  return continuum->steps->moments(continuum, table);
}

Status continuum_simulate(Model *model, OutputFolder *output, const char *path,
                          MomentTable *table) {
  ContinuumModel *continuum = (ContinuumModel *)model;
  PendingFile *file = NULL;
  TRY(observe(continuum, MOST_STEPS));
  *table = continuum->observed;
  TRY(particles_write(model->arena, path, &continuum->data, &file));
  text_printf(&model->request->result, "%d trajectories of %d steps\n", model->layout->trajectories,
              table->frames - 1);
  return file_set_adopt(&output->files, file);
}

Status continuum_fit(Model *model, bool with_moments, MomentTable *table) {
  ContinuumModel *continuum = (ContinuumModel *)model;
  TRY(observe(continuum, table->first_step));
  TRY(continuum->steps->fit(continuum, table->first_step, table->path));
  return with_moments ? add_moments(continuum, table) : SDBM_OK;
}

Status continuum_train(Model *model, OutputFolder *output) {
  ContinuumModel *continuum = (ContinuumModel *)model;
  TRY(observe(continuum, model->record.until));
  output_lap(output, "data");

  return continuum->steps->train(continuum, output);
}

Status continuum_evaluate(Model *model, MomentTable *table) {
  ContinuumModel *continuum = (ContinuumModel *)model;
  const int until = table->until;
  *table = continuum->observed;
  table->until = MIN(until, table->until);
  TRY(model_solve(model, model->starts.values, table));
  return add_moments(continuum, table);
}

// A copy of the model takes the fresh runs, since the report still shows the first ones.
Status continuum_try_unseen(Model *model, Trial *trial) {
  if (!((ContinuumModel *)model)->clouds) return SDBM_OK;
  ContinuumModel *fresh = arena_take(model->arena, 1, model->kind->size);
  if (!fresh) return SDBM_FAILED;
  memcpy(fresh, model, model->kind->size);
  fresh->first_run = FIRST_FRESH_RUN;
  TRY(observe(fresh, MOST_STEPS));
  trial->table.data = fresh->observed.data;
  trial->table.data_error = fresh->observed.data_error;
  trial->basis = "fresh runs";
  return SDBM_OK;
}

Status continuum_predict(Model *model, OutputFolder *output, int steps, MomentTable *table) {
  const ContinuumModel *continuum = (ContinuumModel *)model;
  if (model->request->options[OPTION_SIZE]) return BAD_INPUT("--size is for lattices");
  TRY(model_follow_starts(model, steps, table));
  TRY(add_moments(continuum, table));
  return continuum->steps->present(continuum, output, table, NULL);
}

Status continuum_sample(Model *model, int step) {
  ContinuumModel *continuum = (ContinuumModel *)model;
  Request *request = model->request;
  const char *out = request->options[OPTION_OUT];
  if (request->options[OPTION_SIZE] || request->options[OPTION_DISTANCE] ||
      request->options[OPTION_REPORT])
    return BAD_INPUT(
        "--size, --distance and --report are for lattices; --set continuum.size changes a pair "
        "model's box");
  const Space *space = &continuum->space;
  ParticleData data = {{.geometry.dims = space->domain.dims,
                        .species = space->species,
                        .dt = space->schedule.dt,
                        .trajectories = request->options[OPTION_CHAINS] ? model->chains : 1,
                        .frames = 1},
                       NULL};
  MomentTable table;
  if (out) TRY(prepare_file(out, 0, request->options[OPTION_FORCE]));
  TRY(model_follow_starts(model, step, &table));
  TRY(single_condition(model->arena, &data.layout));
  TRY(frames_create(model->arena, &data));
  for (int chain = 0; chain < data.layout.trajectories; chain++) {
    SCOPED_SWARM(swarm);
    TRY(progress_update(&request->progress, "sampling", (double)chain / data.layout.trajectories));
    continuum->steps->draw(
        continuum, table.path + (int64_t)step * table.parameters,
        (Stream){request_seed(request), (uint32_t)chain, epoch_of(USE_SAMPLE, (uint32_t)step)},
        &swarm);
    if (!swarm_to_frame(&swarm, &data.frames[chain]))
      return FAILED("the sample has too many particles for memory");
  }
  TRY(measure(continuum, &data));
  table = model_table(model, data.layout.conditions, 1, 1);
  table.first_step = step;
  table.samples = data.layout.trajectories;
  table.model = continuum->observed.data;
  table.model_error = continuum->observed.data_error;
  moments_csv(&table, &request->result);
  return out ? particles_write(model->arena, out, &data, NULL) : SDBM_OK;
}

void continuum_describe(const Model *model, Text *text) {
  const ContinuumModel *continuum = (const ContinuumModel *)model;
  text_printf(text, "%s\ntrained on    steps 0 to %d, dt %g\nconditions    %d\n",
              continuum->steps->description, model->record.until, model->record.dt,
              model->record.conditions);
  continuum->steps->describe(continuum, text);
}

static double largest_count_error(const MomentTable *table) {
  double largest = 0;
  for (int64_t i = 0; i < table_size(table); i++)
    if (table->orders[i % table->observables] == 1 && table->data[i] > 0)
      largest = fmax(largest, fabs(table->model[i] / table->data[i] - 1));
  return largest;
}

Status continuum_report(Model *model, OutputFolder *output, const MomentTable *table, Text *html) {
  SCOPED_TEXT(text);
  const ContinuumModel *continuum = (ContinuumModel *)model;
  Text *result = &model->request->result;
  cJSON_AddNumberToObject(output->summary, "largest_relative_count_error",
                          largest_count_error(table));
  error_table(table, result);
  continuum->steps->describe(continuum, &text);
  text_printf(result, "The counts are within %.2f%% of the data's at every step.\n%s",
              100 * largest_count_error(table), text_string(&text));
  text_printf(html, "<p>Particles in continuous space are modelled as %s.</p>\n",
              continuum->steps->description);
  page_section(html, "The learned equation", "Found from the particles' positions alone.");
  page_preformatted(html, text_string(&text));
  page_errors(html, table);
  page_observables(html, table);
  TRY(continuum->steps->present(continuum, output, table, html));
  page_training_curve(html, model->record.curve, model->record.curve_points,
                      continuum->steps->curve_explanation);
  return SDBM_OK;
}
