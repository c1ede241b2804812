// The train and evaluate commands.
#include "commands/assess.h"
#include "commands/continuum.h"

static Status describe_starts(Arena *arena, Experiment *experiment, const DataMoments *data) {
  MomentTable first;
  TRY(results_create(arena, &experiment->model, data->layout.conditions,
                     data->layout.condition_count, 1, 0, &first));
  TRY(results_add_data(arena, data, &experiment->model, NULL, &first));
  experiment->record.sweeps = experiment->model.sweeps;
  return learned_describe_data(arena, &first, &experiment->record);
}

static Status train_lattice(Arena *arena, Request *request, const Config *config) {
  Experiment *experiment = NULL;
  DataSource source;
  Sampler sampler;
  OutputFolder output;
  TRY(experiment_read(arena, config, &experiment));
  TRY(experiment_source(arena, request, experiment, &source));
  TRY(check_trainable(request, config, &source.layout));
  TRY(output_begin(arena, request, "train", config->name, config, &output));
  TRY(experiment_sampler(request, experiment, &sampler));

  const TrainSettings *settings = &experiment->train;
  const int until = MIN(settings->until, source.layout.frames - 1);
  DataNeeds needs = training_needs(&experiment->model, settings);
  needs.last_snapshot = MIN(until, experiment->evaluation.until);
  DataMoments *data = NULL;
  ALLOCATE(arena, data, 1);
  TRY(gather_moments(arena, &source, &sampler, needs, &request->progress, data));
  TRY(output_identify_data(&output, data->digest));
  output_lap(&output, "data");

  LatticeObjective objective;
  TRY(lattice_objective_create(arena, &sampler, data, settings, experiment->laws, &objective));
  Trainer trainer = {.arena = arena,
                     .problem = {&objective.base, settings, experiment->parameters},
                     .dynamics = &experiment->dynamics,
                     .seed = sampler.seed,
                     .threads = request_threads(request),
                     .until = until};
  TRY(run_training(&output, &trainer, objective.persistent_chains, &experiment->record));
  TRY(describe_starts(arena, experiment, data));
  output_lap(&output, "training");

  TRY(assess_model(&output, experiment, &sampler, data, trainer.starts));
  TRY(run_add_model(&output, config, &experiment->dynamics, &experiment->record));
  return output_finish(&output, sampler.backend->name);
}

sdbm_status sdbm_train(sdbm_context *request, const char *name) {
  BEGIN_COMMAND(request);
  Config config;
  TRY(request_config(&arena, request, name, &config));
  return is_continuum(&config) ? continuum_train(&arena, request, &config)
                               : train_lattice(&arena, request, &config);
}

sdbm_status sdbm_evaluate(sdbm_context *request, const char *path) {
  BEGIN_COMMAND(request);
  H5File file;
  Config config;
  TRY(model_file_open(&arena, path, request->overrides, &file, &config));
  if (!request->options[OPTION_DATA]) return BAD_INPUT("evaluate needs --data PATH");
  if (is_continuum(&config)) return continuum_evaluate(&arena, request, &file, &config);
  Experiment *experiment = NULL;
  DataSource source;
  Sampler sampler;
  OutputFolder output;
  TRY(experiment_load(&arena, &file, &config, &experiment));
  TRY(experiment_sampling_options(request, experiment));
  TRY(experiment_source(&arena, request, experiment, &source));
  TRY(output_begin(&arena, request, "evaluate", path, NULL, &output));
  TRY(experiment_sampler(request, experiment, &sampler));

  DataNeeds needs = static_fit_needs(&experiment->model, &experiment->train);
  needs.last_snapshot = MIN(experiment->record.until, experiment->evaluation.until);
  DataMoments *data = NULL;
  double *starts = NULL;
  ALLOCATE(&arena, data, 1);
  TRY(gather_moments(&arena, &source, &sampler, needs, &request->progress, data));
  TRY(experiment_starts(&arena, request, experiment, &sampler, data, &starts));
  output_lap(&output, "data");
  TRY(assess_model(&output, experiment, &sampler, data, starts));
  return output_finish(&output, sampler.backend->name);
}
