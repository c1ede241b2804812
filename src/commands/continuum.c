#include "commands/continuum.h"

#include <string.h>
#include <strings.h>

#include "base/host.h"
#include "base/ranks.h"
#include "commands/continuum_experiment.h"
#include "report/page.h"
#include "system/brownian.h"

Status continuum_begin_names(Arena *arena, Continuum *continuum, int parameters, int observables) {
  continuum->record =
      (TrainingRecord){.sweeps = 1, .parameters = parameters, .observables = observables};
  ALLOCATE(arena, continuum->parameter_names, parameters);
  ALLOCATE(arena, continuum->observable_names, observables);
  ALLOCATE(arena, continuum->orders, observables);
  for (int s = 0; s < continuum->space.species.count; s++) {
    continuum->observable_names[s] = continuum->space.species.names[s];
    continuum->orders[s] = 1;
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

// With a model file, also reads what it has learned.
static Status open_continuum(Arena *arena, const Request *request, const Config *config,
                             const H5File *file, Continuum **result) {
  const char *backend = request->options[OPTION_BACKEND];
  if (rank_count() > 1)
    return BAD_INPUT("continuous space runs on one rank; start it without mpirun");
  if (backend && word_index(backend, "cuda") == 0)
    return BAD_INPUT("--backend cuda: continuous space runs on the host");
  const bool pairs = config_int(config, KEY_CONTINUUM_MODEL);
  TRY(config_check(config, NULL, "continuum", pairs ? "pairs" : "field", NULL));
  ALLOCATE(arena, *result, 1);
  Continuum *continuum = *result;
  continuum->request = request;
  continuum->config = *config;
  TRY(space_read(arena, config, &continuum->space));
  TRY(train_settings_read(config, &continuum->train));
  TRY(evaluation_settings_read(config, &continuum->evaluation));
  TRY(option_int(request, OPTION_CHAINS, 1, 1000000, &continuum->evaluation.chains));
  continuum->model = pairs ? &PAIR_MODEL : &FIELD_MODEL;
  TRY(continuum->model->read(arena, continuum));
  if (file) TRY(model_file_read(arena, file, continuum->dynamics, &continuum->record));
  if (file && !config_find(config, KEY_MODEL_SWEEPS))
    continuum->pairs.sweeps = continuum->record.sweeps;
  return option_int(request, OPTION_SWEEPS, 1, MOST_SWEEPS, &continuum->pairs.sweeps);
}

// Reads --data. Without it, only plans the simulation, so that bad input shows before any work.
static Status plan_data(Arena *arena, const Continuum *continuum, ParticleData *data,
                        Cloud **clouds) {
  const char *path = continuum->request->options[OPTION_DATA];
  *clouds = NULL;
  if (path)
    return particles_read(arena, path,
                          &(ExpectedParticles){continuum->space.domain, continuum->space.species,
                                               continuum->space.schedule.dt},
                          data);
  return clouds_read(arena, &continuum->config, &continuum->space, request_seed(continuum->request),
                     clouds, &data->layout);
}

static MomentTable describe_results(const Continuum *continuum, const Condition *conditions,
                                    int count, int frames) {
  return (MomentTable){.conditions = conditions,
                       .condition_count = count,
                       .frames = frames,
                       .until = frames - 1,
                       .dt = continuum->space.schedule.dt,
                       .observables = continuum->record.observables,
                       .parameters = continuum->record.parameters,
                       .observable_names = continuum->observable_names,
                       .parameter_names = continuum->parameter_names,
                       .orders = continuum->orders};
}

// Simulates if need be, keeps the frames up to `last_step`, and measures them.
static Status observe(Arena *arena, Continuum *continuum, ParticleData *data, const Cloud *clouds,
                      int last_step, MomentTable *table) {
  const Request *request = continuum->request;
  DataLayout *layout = &data->layout;
  const int64_t stored = layout->frames;
  layout->frames = continuum->observed_frames = MIN(layout->frames, last_step + 1);
  for (int64_t i = 0; !clouds && i < (int64_t)layout->trajectories * layout->frames; i++)
    data->frames[i] = data->frames[i / layout->frames * stored + i % layout->frames];
  if (clouds)
    TRY(brownian_simulate(arena, &continuum->space, clouds, request_seed(request),
                          request_threads(request), &request->progress, data));
  *table = describe_results(continuum, layout->conditions, layout->condition_count, layout->frames);
  ALLOCATE(arena, table->data, table_size(table));
  ALLOCATE(arena, table->data_error, table_size(table));
  return continuum->model->observe(arena, continuum, data, table);
}

static Status solve(Arena *arena, const Continuum *continuum, const double *starts,
                    MomentTable *table) {
  const int64_t size = table->parameters;
  TRY(require_memory(8.0 * (double)size * table->condition_count * table->frames,
                     "this many steps"));
  ALLOCATE(arena, table->path, size * table->condition_count * table->frames);
  for (int64_t c = 0; c < table->condition_count; c++)
    TRY(continuum->model->solve(continuum, starts + c * size, table->frames - 1,
                                table->path + c * table->frames * size));
  return SDBM_OK;
}

static Status predict_moments(Arena *arena, const Continuum *continuum, const double *starts,
                              MomentTable *table) {
  TRY(solve(arena, continuum, starts, table));
  ALLOCATE(arena, table->model, table_size(table));
  ALLOCATE(arena, table->model_error, table_size(table));
  return continuum->model->moments(continuum, table);
}

static double largest_count_error(const MomentTable *table) {
  double largest = 0;
  for (int64_t i = 0; i < table_size(table); i++)
    if (table->orders[i % table->observables] == 1 && table->data[i] > 0)
      largest = fmax(largest, fabs(table->model[i] / table->data[i] - 1));
  return largest;
}

static Status assess(OutputFolder *output, const Continuum *continuum, const double *starts,
                     MomentTable *table) {
  SCOPED_TEXT(html);
  SCOPED_TEXT(text);
  Text *result = &output->request->result;
  table->until = MIN(table->until, continuum->evaluation.until);
  TRY(predict_moments(output->arena, continuum, starts, table));
  output_lap(output, "evaluation");
  json_add_errors(output->summary, table);
  cJSON_AddNumberToObject(output->summary, "largest_relative_count_error",
                          largest_count_error(table));
  error_table(table, result);
  text_printf(result, "The counts are within %.2f%% of the data's at every step.\n",
              100 * largest_count_error(table));

  text_printf(&text, "Particles in continuous space are modelled as %s.",
              continuum->model->description);
  page_begin(&html, "Reduced model report", text_string(&text));
  text_free(&text);
  continuum->model->describe(continuum, &text);
  text_printf(result, "%s\nReport: %s/report.html\n", text_string(&text), output->folder);
  page_section(&html, "The learned equation", "Found from the particles' positions alone.");
  page_preformatted(&html, text_string(&text));
  page_errors(&html, table);
  page_observables(&html, table);
  TRY(continuum->model->present(output, continuum, table, &html));
  page_training_curve(&html, continuum->record.curve, continuum->record.curve_points,
                      continuum->model->curve_explanation);
  page_end(&html, &continuum->config);
  TRY(output_add_tables(output, table));
  return output_add_file(output, "report.html", &html);
}

typedef struct {
  Continuum *continuum;
  ParticleData data;
  Cloud *clouds;
  MomentTable table;
  OutputFolder output;
} Job;

static Status begin_job(Arena *arena, const Request *request, const Config *config,
                        const H5File *file, Job *job) {
  TRY(open_continuum(arena, request, config, file, &job->continuum));
  return plan_data(arena, job->continuum, &job->data, &job->clouds);
}

static Status fit_job(Arena *arena, Job *job, int step, double **parameters) {
  ALLOCATE(arena, *parameters, (int64_t)job->table.condition_count * job->table.parameters);
  return job->continuum->model->fit(job->continuum, &job->data.layout, step, *parameters);
}

Status continuum_train(Arena *arena, Request *request, const Config *config) {
  Job job;
  TRY(begin_job(arena, request, config, NULL, &job));
  Continuum *continuum = job.continuum;
  TrainingRecord *record = &continuum->record;
  const int sweeps = record->sweeps;
  TRY(check_trainable(request, config, &job.data.layout));
  TRY(output_begin(arena, request, "train", config->name, config, &job.output));
  TRY(observe(arena, continuum, &job.data, job.clouds, continuum->train.until, &job.table));
  output_lap(&job.output, "data");
  record->until = job.table.frames - 1;
  TRY(continuum->model->train(&job.output, continuum, &job.data.layout));
  record->seed = request_seed(request);
  record->sweeps = sweeps;
  TRY(learned_describe_data(arena, &job.table, record));
  output_lap(&job.output, "training");
  TRY(assess(&job.output, continuum, record->starts, &job.table));
  TRY(run_add_model(&job.output, config, continuum->dynamics, record));
  return output_finish(&job.output, "cpu");
}

Status continuum_evaluate(Arena *arena, Request *request, const H5File *file,
                          const Config *config) {
  Job job;
  double *starts = NULL;
  TRY(begin_job(arena, request, config, file, &job));
  const int asked = job.continuum->evaluation.until;
  TRY(output_begin(arena, request, "evaluate", file->path, NULL, &job.output));
  TRY(observe(arena, job.continuum, &job.data, NULL,
              MAX(job.continuum->record.until, asked == MOST_STEPS ? 0 : asked), &job.table));
  TRY(fit_job(arena, &job, 0, &starts));
  output_lap(&job.output, "data");
  TRY(assess(&job.output, job.continuum, starts, &job.table));
  return output_finish(&job.output, "cpu");
}

Status continuum_simulate(Arena *arena, Request *request, const Config *config) {
  Job job;
  char *path = NULL;
  PendingFile *file = NULL;
  TRY(begin_job(arena, request, config, NULL, &job));
  TRY(output_begin(arena, request, "simulate", config->name, NULL, &job.output));
  TRY(observe(arena, job.continuum, &job.data, job.clouds, MOST_STEPS, &job.table));
  output_lap(&job.output, "simulation");
  FORMAT(arena, path, "%s/data.h5", job.output.folder);
  TRY(particles_write(arena, path, &job.data, &file));
  TRY(file_set_adopt(&job.output.files, file));
  TRY(output_add_tables(&job.output, &job.table));
  text_printf(&request->result, "%d trajectories of %d steps\nData: %s\nMoments: %s/moments.csv\n",
              job.data.layout.trajectories, job.table.frames - 1, path, job.output.folder);
  return output_finish(&job.output, "cpu");
}

Status continuum_fit(Arena *arena, Request *request, const Config *config) {
  Job job;
  int step = 0;
  TRY(begin_job(arena, request, config, NULL, &job));
  TRY(option_int(request, OPTION_STEP, 0, job.data.layout.frames - 1, &step));
  TRY(output_begin_tables(arena, request, "fit", &job.output));
  TRY(observe(arena, job.continuum, &job.data, job.clouds, step, &job.table));
  MomentTable table =
      describe_results(job.continuum, job.table.conditions, job.table.condition_count, 1);
  double *parameters = NULL;
  table.first_step = step;
  TRY(fit_job(arena, &job, step, &parameters));
  TRY(predict_moments(arena, job.continuum, parameters, &table));
  return output_deliver_tables(&job.output, "cpu", &table, trajectory_csv);
}

// --counts, or a --set on [initial], makes a new start from the config's initial conditions.
static bool asks_for_new_start(const Request *request) {
  bool asks = request->options[OPTION_DATA] || request->options[OPTION_COUNTS];
  for (int i = 0; i < request->overrides.count; i++)
    asks = asks || !strncasecmp(request->overrides.items[i], "initial", strlen("initial"));
  return asks;
}

Status continuum_predict(Arena *arena, Request *request, const H5File *file, const Config *config) {
  Job job;
  Starts starts;
  TRY(open_continuum(arena, request, config, file, &job.continuum));
  Continuum *continuum = job.continuum;
  int steps = continuum->record.until;
  TRY(option_int(request, OPTION_STEPS, 0, MOST_STEPS, &steps));
  TRY(output_begin_tables(arena, request, "predict", &job.output));
  if (asks_for_new_start(request)) {
    TRY(plan_data(arena, continuum, &job.data, &job.clouds));
    if (request->options[OPTION_COUNTS] && job.clouds) {
      TRY_AT(counts_parse(request->options[OPTION_COUNTS], &continuum->space.species, 0,
                          job.clouds->counts),
             "--counts");
      job.data.layout.condition_count = 1;
      job.data.layout.trajectories = job.data.layout.conditions->trajectories;
    }
    TRY(observe(arena, continuum, &job.data, job.clouds, 0, &job.table));
    starts = (Starts){job.table.conditions, job.table.condition_count, NULL};
    TRY(fit_job(arena, &job, 0, &starts.values));
  } else {
    TRY(stored_starts(arena, request, &continuum->record, continuum->parameters, &starts));
  }
  MomentTable table = describe_results(continuum, starts.conditions, starts.count, steps + 1);
  TRY(predict_moments(arena, continuum, starts.values, &table));
  TRY(continuum->model->present(&job.output, continuum, &table, NULL));
  return output_deliver_tables(&job.output, "cpu", &table, moments_csv);
}

static Status write_particles(Arena *arena, const char *path, const ParticleData *data) {
  PendingFile *file = NULL;
  TRY(particles_write(arena, path, data, &file));
  return pending_commit(file);
}

Status continuum_sample(Arena *arena, Request *request, const H5File *file, const Config *config) {
  const char *out = request->options[OPTION_OUT];
  if (request->options[OPTION_SIZE] || request->options[OPTION_DISTANCE] ||
      request->options[OPTION_REPORT])
    return BAD_INPUT(
        "--size, --distance and --report are for lattices; --set continuum.size changes a pair "
        "model's box");
  Continuum *continuum = NULL;
  Starts starts;
  int step = 0;
  TRY(open_continuum(arena, request, config, file, &continuum));
  const Space *space = &continuum->space;
  ParticleData data = {{.geometry.dims = space->domain.dims,
                        .species = space->species,
                        .dt = space->schedule.dt,
                        .trajectories = 1,
                        .frames = 1},
                       NULL};
  TRY(option_int(request, OPTION_STEP, 0, MOST_STEPS, &step));
  TRY(option_int(request, OPTION_CHAINS, 1, 1000000, &data.layout.trajectories));
  TRY(stored_starts(arena, request, &continuum->record, continuum->parameters, &starts));
  if (out) TRY(prepare_file(out, 0, request->options[OPTION_FORCE]));
  MomentTable table = describe_results(continuum, starts.conditions, 1, step + 1);
  TRY(solve(arena, continuum, starts.values, &table));
  TRY(single_condition(arena, &data.layout));
  TRY(frames_create(arena, &data));
  for (int chain = 0; chain < data.layout.trajectories; chain++) {
    SCOPED_SWARM(swarm);
    TRY(progress_update(&request->progress, "sampling", (double)chain / data.layout.trajectories));
    continuum->model->draw(
        continuum, table.path + (int64_t)step * table.parameters,
        (Stream){request_seed(request), (uint32_t)chain, epoch_of(USE_SAMPLE, (uint32_t)step)},
        &swarm);
    if (!swarm_to_frame(&swarm, &data.frames[chain]))
      return FAILED("the sample has too many particles for memory");
  }
  TRY(observe(arena, continuum, &data, NULL, 0, &table));
  table.first_step = step;
  table.model = table.data;
  table.model_error = table.data_error;
  table.data = NULL;
  moments_csv(&table, &request->result);
  return out ? write_particles(arena, out, &data) : SDBM_OK;
}

Status continuum_convert(Arena *arena, Request *request, const char *input, const char *output) {
  ParticleData data;
  TRY(prepare_file(output, 0, request->options[OPTION_FORCE]));
  TRY(particles_read(arena, input, NULL, &data));
  if (data.layout.condition_count > 1 && !has_extension(output, ".h5"))
    progress_note(&request->progress,
                  "warning: only .h5 records conditions, so these %d will read back as one",
                  data.layout.condition_count);
  text_printf(&request->result, "%s: %d trajectories, %d times\n", output, data.layout.trajectories,
              data.layout.frames);
  return write_particles(arena, output, &data);
}

Status continuum_describe(Arena *arena, const H5File *file, const Config *config, Text *text) {
  Continuum *continuum = NULL;
  const Request plain = {0};
  TRY(open_continuum(arena, &plain, config, file, &continuum));
  text_printf(text, "%s\ntrained on    steps 0 to %d, dt %g\nconditions    %d\n",
              continuum->model->description, continuum->record.until, continuum->space.schedule.dt,
              continuum->record.conditions);
  continuum->model->describe(continuum, text);
  return SDBM_OK;
}

Status continuum_describe_data(Arena *arena, const char *path, Text *text) {
  ParticleData data;
  TRY(particles_read(arena, path, NULL, &data));
  text_printf(text,
              "particles in %dD\ntrajectories  %d\nsteps         0 to %d\nconditions    %d\ndt     "
              "       %g\n",
              data.layout.geometry.dims, data.layout.trajectories, data.layout.frames - 1,
              data.layout.condition_count, data.layout.dt);
  return SDBM_OK;
}
