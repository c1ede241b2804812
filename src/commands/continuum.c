#include "commands/continuum.h"

#include <string.h>
#include <strings.h>

#include "base/host.h"
#include "base/ranks.h"
#include "commands/continuum_experiment.h"
#include "report/page.h"
#include "system/brownian.h"

Status continuum_begin_names(Arena *arena, Continuum *continuum, int parameters, int observables) {
  continuum->learned = (Learned){.sweeps = 1, .parameters = parameters, .observables = observables};
  ALLOCATE(arena, continuum->parameter_names, parameters);
  ALLOCATE(arena, continuum->observable_names, observables);
  ALLOCATE(arena, continuum->orders, observables);
  for (int s = 0; s < continuum->space.species.count; s++) {
    continuum->observable_names[s] = continuum->space.species.names[s];
    continuum->orders[s] = 1;
  }
  return SDBM_OK;
}

Status continuum_count_particles(const ParticleData *data, Results *results) {
  for (int64_t instant = 0; instant < (int64_t)results->condition_count * results->frames;
       instant++) {
    const Condition *condition = &results->conditions[instant / results->frames];
    const double count = condition->trajectories;
    double sums[MAX_SPECIES] = {0}, squares[MAX_SPECIES] = {0};
    for (int t = 0; t < condition->trajectories; t++) {
      const Frame *frame =
          frame_of(data, condition->first_trajectory + t, (int)(instant % results->frames));
      double counts[MAX_SPECIES] = {0};
      for (int i = 0; i < frame->count; i++) counts[frame->species[i] - 1]++;
      for (int s = 0; s < MAX_SPECIES; s++) {
        sums[s] += counts[s];
        squares[s] += counts[s] * counts[s];
      }
    }
    for (int s = 0; s < data->layout.species.count; s++) {
      results->data[instant * results->observables + s] = sums[s] / count;
      results->data_error[instant * results->observables + s] =
          sqrt(fmax(squares[s] * count - sums[s] * sums[s], 0) / fmax(count - 1, 1)) / count;
    }
  }
  return SDBM_OK;
}

// With a model file, also reads what it has learned.
static Status open_continuum(Arena *arena, const Context *context, const Config *config,
                             const H5File *file, Continuum **result) {
  const char *backend = context->options[OPTION_BACKEND];
  if (rank_count() > 1)
    return BAD_INPUT("continuous space runs on one rank; start it without mpirun");
  if (backend && word_index(backend, "cuda") == 0)
    return BAD_INPUT("--backend cuda: continuous space runs on the host");
  int pairs = 0;
  ALLOCATE(arena, *result, 1);
  Continuum *continuum = *result;
  continuum->context = context;
  continuum->config = *config;
  TRY(space_read(arena, config, &continuum->space));
  TRY(entry_choice(config_find(config, "continuum", "model"), "field pairs", &pairs));
  TRY(train_settings_read(config, &continuum->train));
  TRY(evaluation_settings_read(config, &continuum->evaluation));
  TRY(option_int(context, OPTION_CHAINS, 1, 1000000, &continuum->evaluation.chains));
  continuum->model = pairs ? &PAIR_MODEL : &FIELD_MODEL;
  TRY(continuum->model->read(arena, continuum));
  if (file) TRY(model_file_read(arena, file, continuum->dynamics, &continuum->learned));
  if (file && !config_find(config, "model", "sweeps"))
    continuum->pairs.sweeps = continuum->learned.sweeps;
  return option_int(context, OPTION_SWEEPS, 1, MOST_SWEEPS, &continuum->pairs.sweeps);
}

// Reads --data. Without it, only plans the simulation, so that bad input shows before any work.
static Status plan_data(Arena *arena, const Continuum *continuum, ParticleData *data,
                        Cloud **clouds) {
  const char *path = continuum->context->options[OPTION_DATA];
  *clouds = NULL;
  if (path) return particles_read(arena, path, &continuum->space, data);
  return clouds_read(arena, &continuum->config, &continuum->space, context_seed(continuum->context),
                     clouds, &data->layout);
}

static Results describe_results(const Continuum *continuum, const Condition *conditions, int count,
                                int frames) {
  return (Results){.conditions = conditions,
                   .condition_count = count,
                   .frames = frames,
                   .until = frames - 1,
                   .dt = continuum->space.schedule.dt,
                   .observables = continuum->learned.observables,
                   .parameters = continuum->learned.parameters,
                   .observable_names = continuum->observable_names,
                   .parameter_names = continuum->parameter_names,
                   .orders = continuum->orders};
}

// Simulates if need be, keeps the frames up to `last_step`, and measures them.
static Status observe(Arena *arena, Continuum *continuum, ParticleData *data, const Cloud *clouds,
                      int last_step, Results *results) {
  const Context *context = continuum->context;
  DataLayout *layout = &data->layout;
  const int64_t stored = layout->frames;
  layout->frames = continuum->observed_frames = MIN(layout->frames, last_step + 1);
  for (int64_t i = 0; !clouds && i < (int64_t)layout->trajectories * layout->frames; i++)
    data->frames[i] = data->frames[i / layout->frames * stored + i % layout->frames];
  if (clouds)
    TRY(brownian_simulate(arena, &continuum->space, clouds, context_seed(context),
                          context_threads(context), &context->progress, data));
  *results =
      describe_results(continuum, layout->conditions, layout->condition_count, layout->frames);
  ALLOCATE(arena, results->data, results_size(results));
  ALLOCATE(arena, results->data_error, results_size(results));
  return continuum->model->observe(arena, continuum, data, results);
}

static Status solve(Arena *arena, const Continuum *continuum, const double *starts,
                    Results *results) {
  const int64_t size = results->parameters;
  TRY(require_memory(8.0 * (double)size * results->condition_count * results->frames,
                     "this many steps"));
  ALLOCATE(arena, results->path, size * results->condition_count * results->frames);
  for (int64_t c = 0; c < results->condition_count; c++)
    TRY(continuum->model->solve(continuum, starts + c * size, results->frames - 1,
                                results->path + c * results->frames * size));
  return SDBM_OK;
}

static Status predict_moments(Arena *arena, const Continuum *continuum, const double *starts,
                              Results *results) {
  TRY(solve(arena, continuum, starts, results));
  ALLOCATE(arena, results->model, results_size(results));
  ALLOCATE(arena, results->model_error, results_size(results));
  return continuum->model->moments(continuum, results);
}

static double largest_count_error(const Results *results) {
  double largest = 0;
  for (int64_t i = 0; i < results_size(results); i++)
    if (results->orders[i % results->observables] == 1 && results->data[i] > 0)
      largest = fmax(largest, fabs(results->model[i] / results->data[i] - 1));
  return largest;
}

static Status assess(Run *run, const Continuum *continuum, const double *starts, Results *results) {
  SCOPED_TEXT(html);
  SCOPED_TEXT(text);
  Text *result = &run->context->result;
  results->until = MIN(results->until, continuum->evaluation.until);
  TRY(predict_moments(run->arena, continuum, starts, results));
  run_lap(run, "evaluation");
  json_add_results(run->summary, results);
  cJSON_AddNumberToObject(run->summary, "largest_relative_count_error",
                          largest_count_error(results));
  error_table(results, result);
  text_printf(result, "The counts are within %.2f%% of the data's at every step.\n",
              100 * largest_count_error(results));

  text_printf(&text, "Particles in continuous space are modelled as %s.",
              continuum->model->description);
  page_begin(&html, "Reduced model report", text_string(&text));
  text_free(&text);
  continuum->model->describe(continuum, &text);
  text_printf(result, "%s\nReport: %s/report.html\n", text_string(&text), run->folder);
  page_section(&html, "The learned equation", "Found from the particles' positions alone.");
  page_preformatted(&html, text_string(&text));
  page_errors(&html, results);
  page_observables(&html, results);
  TRY(continuum->model->present(run, continuum, results, &html));
  page_training_curve(&html, continuum->learned.curve, continuum->learned.curve_points,
                      continuum->model->curve_explanation);
  page_end(&html, &continuum->config);
  TRY(run_add_tables(run, results));
  return run_add_file(run, "report.html", &html);
}

typedef struct {
  Continuum *continuum;
  ParticleData data;
  Cloud *clouds;
  Results results;
  Run run;
} Job;

static Status begin_job(Arena *arena, const Context *context, const Config *config,
                        const H5File *file, Job *job) {
  TRY(open_continuum(arena, context, config, file, &job->continuum));
  return plan_data(arena, job->continuum, &job->data, &job->clouds);
}

static Status fit_job(Arena *arena, Job *job, int step, double **parameters) {
  ALLOCATE(arena, *parameters, (int64_t)job->results.condition_count * job->results.parameters);
  return job->continuum->model->fit(job->continuum, &job->data.layout, step, *parameters);
}

Status continuum_train(Arena *arena, Context *context, const Config *config) {
  Job job;
  TRY(begin_job(arena, context, config, NULL, &job));
  Continuum *continuum = job.continuum;
  Learned *learned = &continuum->learned;
  const int sweeps = learned->sweeps;
  TRY(check_trainable(context, config, &job.data.layout));
  TRY(run_begin(arena, context, "train", config->name, config, &job.run));
  TRY(observe(arena, continuum, &job.data, job.clouds, continuum->train.until, &job.results));
  run_lap(&job.run, "data");
  learned->until = job.results.frames - 1;
  TRY(continuum->model->train(&job.run, continuum, &job.data.layout));
  learned->seed = context_seed(context);
  learned->sweeps = sweeps;
  TRY(learned_describe_data(arena, &job.results, learned));
  run_lap(&job.run, "training");
  TRY(assess(&job.run, continuum, learned->starts, &job.results));
  TRY(run_add_model(&job.run, config, continuum->dynamics, learned));
  return run_finish(&job.run, "cpu");
}

Status continuum_evaluate(Arena *arena, Context *context, const H5File *file,
                          const Config *config) {
  Job job;
  double *starts = NULL;
  TRY(begin_job(arena, context, config, file, &job));
  const int asked = job.continuum->evaluation.until;
  TRY(run_begin(arena, context, "evaluate", file->path, NULL, &job.run));
  TRY(observe(arena, job.continuum, &job.data, NULL,
              MAX(job.continuum->learned.until, asked == MOST_STEPS ? 0 : asked), &job.results));
  TRY(fit_job(arena, &job, 0, &starts));
  run_lap(&job.run, "data");
  TRY(assess(&job.run, job.continuum, starts, &job.results));
  return run_finish(&job.run, "cpu");
}

Status continuum_simulate(Arena *arena, Context *context, const Config *config) {
  Job job;
  char *path = NULL;
  PendingFile *file = NULL;
  TRY(begin_job(arena, context, config, NULL, &job));
  TRY(run_begin(arena, context, "simulate", config->name, NULL, &job.run));
  TRY(observe(arena, job.continuum, &job.data, job.clouds, MOST_STEPS, &job.results));
  run_lap(&job.run, "simulation");
  FORMAT(arena, path, "%s/data.h5", job.run.folder);
  TRY(particles_write(arena, path, &job.data, &file));
  TRY(file_set_adopt(&job.run.files, file));
  TRY(run_add_tables(&job.run, &job.results));
  text_printf(&context->result, "%d trajectories of %d steps\nData: %s\nMoments: %s/moments.csv\n",
              job.data.layout.trajectories, job.results.frames - 1, path, job.run.folder);
  return run_finish(&job.run, "cpu");
}

Status continuum_fit(Arena *arena, Context *context, const Config *config) {
  Job job;
  int step = 0;
  TRY(begin_job(arena, context, config, NULL, &job));
  TRY(option_int(context, OPTION_STEP, 0, job.data.layout.frames - 1, &step));
  TRY(run_begin_tables(arena, context, "fit", &job.run));
  TRY(observe(arena, job.continuum, &job.data, job.clouds, step, &job.results));
  Results results =
      describe_results(job.continuum, job.results.conditions, job.results.condition_count, 1);
  double *parameters = NULL;
  results.first_step = step;
  TRY(fit_job(arena, &job, step, &parameters));
  TRY(predict_moments(arena, job.continuum, parameters, &results));
  return run_deliver_tables(&job.run, "cpu", &results, trajectory_csv);
}

// --counts, or a --set on [initial], makes a new start from the config's initial conditions.
static bool asks_for_new_start(const Context *context) {
  bool asks = context->options[OPTION_DATA] || context->options[OPTION_COUNTS];
  for (int i = 0; i < context->overrides.count; i++)
    asks = asks || !strncasecmp(context->overrides.items[i], "initial", strlen("initial"));
  return asks;
}

Status continuum_predict(Arena *arena, Context *context, const H5File *file, const Config *config) {
  Job job;
  Starts starts;
  TRY(open_continuum(arena, context, config, file, &job.continuum));
  Continuum *continuum = job.continuum;
  int steps = continuum->learned.until;
  TRY(option_int(context, OPTION_STEPS, 0, MOST_STEPS, &steps));
  TRY(run_begin_tables(arena, context, "predict", &job.run));
  if (asks_for_new_start(context)) {
    TRY(plan_data(arena, continuum, &job.data, &job.clouds));
    if (context->options[OPTION_COUNTS] && job.clouds) {
      TRY_AT(counts_parse(context->options[OPTION_COUNTS], &continuum->space.species, 0,
                          job.clouds->counts),
             "--counts");
      job.data.layout.condition_count = 1;
      job.data.layout.trajectories = job.data.layout.conditions->trajectories;
    }
    TRY(observe(arena, continuum, &job.data, job.clouds, 0, &job.results));
    starts = (Starts){job.results.conditions, job.results.condition_count, NULL};
    TRY(fit_job(arena, &job, 0, &starts.values));
  } else {
    TRY(stored_starts(arena, context, &continuum->learned, continuum->parameters, &starts));
  }
  Results results = describe_results(continuum, starts.conditions, starts.count, steps + 1);
  TRY(predict_moments(arena, continuum, starts.values, &results));
  TRY(continuum->model->present(&job.run, continuum, &results, NULL));
  return run_deliver_tables(&job.run, "cpu", &results, moments_csv);
}

static Status write_particles(Arena *arena, const char *path, const ParticleData *data) {
  PendingFile *file = NULL;
  TRY(particles_write(arena, path, data, &file));
  return pending_commit(file);
}

Status continuum_sample(Arena *arena, Context *context, const H5File *file, const Config *config) {
  const char *out = context->options[OPTION_OUT];
  if (context->options[OPTION_SIZE] || context->options[OPTION_DISTANCE] ||
      context->options[OPTION_REPORT])
    return BAD_INPUT(
        "--size, --distance and --report are for lattices; --set continuum.size changes a pair "
        "model's box");
  Continuum *continuum = NULL;
  Starts starts;
  int step = 0;
  TRY(open_continuum(arena, context, config, file, &continuum));
  const Space *space = &continuum->space;
  ParticleData data = {{.geometry.dims = space->domain.dims,
                        .species = space->species,
                        .dt = space->schedule.dt,
                        .trajectories = 1,
                        .frames = 1},
                       NULL};
  TRY(option_int(context, OPTION_STEP, 0, MOST_STEPS, &step));
  TRY(option_int(context, OPTION_CHAINS, 1, 1000000, &data.layout.trajectories));
  TRY(stored_starts(arena, context, &continuum->learned, continuum->parameters, &starts));
  if (out) TRY(prepare_file(out, 0, context->options[OPTION_FORCE]));
  Results results = describe_results(continuum, starts.conditions, 1, step + 1);
  TRY(solve(arena, continuum, starts.values, &results));
  TRY(single_condition(arena, &data.layout));
  TRY(frames_create(arena, &data));
  for (int chain = 0; chain < data.layout.trajectories; chain++) {
    SCOPED_SWARM(swarm);
    TRY(progress_update(&context->progress, "sampling", (double)chain / data.layout.trajectories));
    continuum->model->draw(
        continuum, results.path + (int64_t)step * results.parameters,
        (Stream){context_seed(context), (uint32_t)chain, epoch_of(USE_SAMPLE, (uint32_t)step)},
        &swarm);
    if (!swarm_to_frame(&swarm, &data.frames[chain]))
      return FAILED("the sample has too many particles for memory");
  }
  TRY(observe(arena, continuum, &data, NULL, 0, &results));
  results.first_step = step;
  results.model = results.data;
  results.model_error = results.data_error;
  results.data = NULL;
  moments_csv(&results, &context->result);
  return out ? write_particles(arena, out, &data) : SDBM_OK;
}

Status continuum_convert(Arena *arena, Context *context, const char *input, const char *output) {
  ParticleData data;
  TRY(prepare_file(output, 0, context->options[OPTION_FORCE]));
  TRY(particles_read(arena, input, NULL, &data));
  if (data.layout.condition_count > 1 && !has_extension(output, ".h5"))
    progress_note(&context->progress,
                  "warning: only .h5 records conditions, so these %d will read back as one",
                  data.layout.condition_count);
  text_printf(&context->result, "%s: %d trajectories, %d times\n", output, data.layout.trajectories,
              data.layout.frames);
  return write_particles(arena, output, &data);
}

Status continuum_describe(Arena *arena, const H5File *file, const Config *config, Text *text) {
  Continuum *continuum = NULL;
  const Context plain = {0};
  TRY(open_continuum(arena, &plain, config, file, &continuum));
  text_printf(text, "%s\ntrained on    steps 0 to %d, dt %g\nconditions    %d\n",
              continuum->model->description, continuum->learned.until, continuum->space.schedule.dt,
              continuum->learned.conditions);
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
