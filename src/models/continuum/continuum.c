#include "models/continuum/continuum.h"

#include <string.h>

#include "base/host.h"
#include "base/ranks.h"
#include "data/memory.h"
#include "data/positions/particle_files.h"
#include "report/page.h"
#include "system/brownian/substeps.h"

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

Status continuum_open_data(Model *model, const char *path, const char *counts) {
  ContinuumModel *continuum = (ContinuumModel *)model;
  const Request *request = model->request;
  const Space *space = &continuum->space;
  DataLayout *layout = model->layout = &continuum->source.layout;
  const ExpectedParticles expected = {space->domain,
                                      space->species,
                                      space->schedule.dt,
                                      true,
                                      request->options[OPTION_ORIGIN],
                                      request->options[OPTION_COLUMNS],
                                      &request->progress,
                                      0};
  if (path && arrays_find(&request->inputs, path, ""))
    return particle_array_open(model->arena, &request->inputs, path, &expected, &continuum->source);
  if (path) return particles_open(model->arena, path, &expected, &continuum->source);
  Cloud *clouds = NULL;
  TRY(clouds_read(model->arena, &model->config, space, request_seed(request), &clouds, layout));
  if (counts) {
    TRY_AT(cloud_recount(model->arena, counts, space, clouds), "--counts");
    layout->condition_count = 1;
    layout->trajectories = layout->conditions->trajectories;
  }
  if (!model->loaded)
    TRY(choose_substeps(&model->config, clouds, layout->condition_count, &request->progress,
                        &continuum->space));
  continuum->brownian = (Brownian){space,
                                   clouds,
                                   layout->trajectories,
                                   layout->conditions->trajectories,
                                   (Stream){request_seed(request), 0, 0},
                                   request_threads(request)};
  continuum->source.scan = brownian_scan;
  continuum->source.reader = &continuum->brownian;
  return SDBM_OK;
}

// Sums each observable and its square in a table's data and their errors.
typedef struct {
  ContinuumModel *continuum;
  MomentTable *table;
  bool keep;
  const ParticleWriter *writer;  // Optional.
  int condition;
  double *values;
} FrameSums;

static Status tally_frame(void *user, int trajectory, int step, Frame frame) {
  FrameSums *tally = user;
  const MomentTable *table = tally->table;
  const Condition *condition = &table->conditions[tally->condition];
  if (trajectory == condition->first_trajectory + condition->trajectories) {
    tally->condition++;
    condition++;
  }
  const Sighting sighting = {tally->condition, trajectory - condition->first_trajectory, step};
  const int64_t first = ((int64_t)tally->condition * table->frames + step) * table->observables;
  memset(tally->values, 0, (size_t)table->observables * sizeof *tally->values);
  TRY(tally->continuum->steps->observe(tally->continuum, tally->keep ? &sighting : NULL, frame,
                                       tally->values));
  for (int o = 0; o < table->observables; o++) {
    table->data[first + o] += tally->values[o];
    table->data_error[first + o] += tally->values[o] * tally->values[o];
  }
  return tally->writer ? tally->writer->sink.put(tally->writer->sink.user, trajectory, step, frame)
                       : SDBM_OK;
}

// Fills in a table's data from the source. With `file`, the frames are kept too: in the
// results, or in a file at `path` if that is given.
static Status measure(ContinuumModel *continuum, const ParticleSource *source, bool keep,
                      const char *path, PendingFile **file, MomentTable *table) {
  Model *model = &continuum->base;
  const DataLayout *layout = &source->layout;
  ParticleWriter *writer = NULL;
  *table = model_table(model, layout->conditions, layout->condition_count, layout->frames);
  TRY(require_memory(16.0 * (double)table_size(table), "this many frames"));
  ALLOCATE(model->arena, table->data, table_size(table));
  ALLOCATE(model->arena, table->data_error, table_size(table));
  if (file && kept_results(model->request))
    TRY(keep_particles(model->arena, kept_results(model->request), layout, &writer));
  else if (path)
    TRY(particle_writer_open(model->arena, path, source, &model->request->progress, &writer));
  FrameSums tally = {continuum, table, keep, writer, 0, NULL};
  ALLOCATE(model->arena, tally.values, table->observables);
  TRY(source->scan(source->reader, layout->frames, &model->request->progress,
                   (FrameSink){tally_frame, &tally}));
  for (int64_t i = 0; i < table_size(table); i++) {
    const Condition *condition = &table->conditions[i / table->observables / table->frames];
    const double count = condition->trajectories, sum = table->data[i];
    table->data[i] = sum / count;
    table->data_error[i] =
        sqrt(fmax(table->data_error[i] * count - sum * sum, 0) / fmax(count - 1, 1)) / count;
  }
  if (!writer || !file) return SDBM_OK;
  *file = writer->file;
  return writer->finish(writer);
}

// Measures the open data up to `last_step`, and lets the kind keep what it needs of them.
static Status observe(ContinuumModel *continuum, int last_step) {
  DataLayout *layout = &continuum->source.layout;
  layout->frames = MIN(layout->frames, last_step + 1);
  TRY(continuum->steps->begin_keeping(continuum));
  TRY(measure(continuum, &continuum->source, true, NULL, NULL, &continuum->observed));
  if (continuum->steps->end_keeping) continuum->steps->end_keeping(continuum);
  return SDBM_OK;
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
  TRY(measure(continuum, &continuum->source, false, path, &file, table));
  text_printf(&model->request->result, "%d trajectories of %d steps\n", model->layout->trajectories,
              table->frames - 1);
  return file ? file_set_adopt(&output->files, file) : SDBM_OK;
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

Status continuum_try_unseen(Model *model, Trial *trial) {
  ContinuumModel *continuum = (ContinuumModel *)model;
  Brownian brownian = continuum->brownian;
  const ParticleSource source = {continuum->source.layout, brownian_scan, &brownian};
  MomentTable fresh;
  if (!brownian.clouds)
    return continuum->steps->try_held_out ? continuum->steps->try_held_out(continuum, trial)
                                          : SDBM_OK;
  brownian.streams.chain = FIRST_FRESH_RUN;
  TRY(measure(continuum, &source, false, NULL, NULL, &fresh));
  trial->table.data = fresh.data;
  trial->table.data_error = fresh.data_error;
  trial->basis = "fresh runs";
  return SDBM_OK;
}

Status continuum_predict(Model *model, OutputFolder *output, int steps, MomentTable *table) {
  ContinuumModel *continuum = (ContinuumModel *)model;
  if (model->request->options[OPTION_SIZE]) return BAD_INPUT("--size is for lattices");
  continuum->forecasting = true;
  TRY(model_follow_starts(model, steps, table));
  TRY(add_moments(continuum, table));
  return continuum->steps->present(continuum, output, table, NULL);
}

typedef struct {
  const ContinuumModel *continuum;
  const double *parameters;
  int step, chains;
} Drawing;

static Status scan_samples(void *reader, UNUSED int frames, const Progress *progress,
                           FrameSink sink) {
  const Drawing *drawing = reader;
  const uint64_t seed = request_seed(drawing->continuum->base.request);
  for (int chain = 0; chain < drawing->chains; chain++) {
    SCOPED_SWARM(swarm);
    TRY(progress_update(progress, "sampling", (double)chain / drawing->chains));
    drawing->continuum->steps->draw(
        drawing->continuum, drawing->parameters,
        (Stream){seed, (uint32_t)chain, epoch_of(USE_SAMPLE, (uint32_t)drawing->step)}, &swarm);
    if (swarm.failed) return FAILED("the sample has too many particles for memory");
    TRY(sink.put(sink.user, chain, 0, swarm_frame(&swarm)));
  }
  return SDBM_OK;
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
  Drawing drawing = {continuum, NULL, step, request->options[OPTION_CHAINS] ? model->chains : 1};
  ParticleSource source = {space_layout(&continuum->space), scan_samples, &drawing};
  MomentTable table, drawn;
  PendingFile *file = NULL;
  source.layout.trajectories = drawing.chains;
  source.layout.frames = 1;
  TRY(single_condition(model->arena, &source.layout));
  if (out) TRY(prepare_file(out, 0, request->options[OPTION_FORCE]));
  continuum->forecasting = true;
  TRY(model_follow_starts(model, step, &table));
  drawing.parameters = table.path + (int64_t)step * table.parameters;
  TRY(measure(continuum, &source, false, out, &file, &drawn));
  table = model_table(model, source.layout.conditions, 1, 1);
  table.first_step = step;
  table.samples = drawing.chains;
  table.model = drawn.data;
  table.model_error = drawn.data_error;
  moments_csv(&table, &request->result);
  return file ? pending_commit(file) : SDBM_OK;
}

void continuum_describe(const Model *model, Text *text) {
  const ContinuumModel *continuum = (const ContinuumModel *)model;
  text_printf(text, "%s\ntrained on    steps 0 to %d, dt %g\nconditions    %d\n",
              continuum->steps->description, model->record.until, model->record.dt,
              model->record.conditions);
  continuum->steps->describe(continuum, text);
}

// Over the data's count at that step, or else over its peak.
static double largest_count_error(const MomentTable *table, bool of_peak) {
  double largest = 0;
  for (int64_t series = 0; series < (int64_t)table->condition_count * table->observables;
       series++) {
    const int64_t o = series % table->observables, first = (series - o) * table->frames + o,
                  end = first + (int64_t)table->frames * table->observables;
    double peak = 0;
    for (int64_t i = first; i < end; i += table->observables) peak = fmax(peak, table->data[i]);
    for (int64_t i = first; table->orders[o] == 1 && i < end; i += table->observables)
      if ((of_peak ? peak : table->data[i]) > 0)
        largest = fmax(largest,
                       fabs(table->model[i] - table->data[i]) / (of_peak ? peak : table->data[i]));
  }
  return largest;
}

Status continuum_report(Model *model, OutputFolder *output, const MomentTable *table, Text *html) {
  SCOPED_TEXT(text);
  const ContinuumModel *continuum = (ContinuumModel *)model;
  Text *result = &model->request->result;
  cJSON_AddNumberToObject(output->summary, "largest_relative_count_error",
                          largest_count_error(table, false));
  cJSON_AddNumberToObject(output->summary, "largest_count_error_of_peak",
                          largest_count_error(table, true));
  error_table(table, result);
  continuum->steps->describe(continuum, &text);
  text_printf(result, "The counts differ from the data's by at most %.2f%% of their peak.\n%s",
              100 * largest_count_error(table, true), text_string(&text));
  text_printf(html, "<p>Particles in continuous space are modelled as %s.</p>\n",
              continuum->steps->description);
  page_section(html, "The learned equation", "Found from the particles' positions alone.");
  page_preformatted(html, text_string(&text));
  page_errors(html, table);
  page_observables(html, table);
  TRY(continuum->steps->present(continuum, output, table, html));
  page_training_curve(html, model->record.curve, model->record.curve_points,
                      continuum->curve_explanation);
  return SDBM_OK;
}
