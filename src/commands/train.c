// The train and evaluate commands.
#include "commands/assess.h"
#include "commands/continuum.h"

static Status describe_starts(Arena *arena, Experiment *experiment, const Summary *data) {
  Results first;
  TRY(results_create(arena, &experiment->model, data->layout.conditions,
                     data->layout.condition_count, 1, 0, &first));
  TRY(results_add_data(arena, data, &experiment->model, NULL, &first));
  experiment->learned.sweeps = experiment->model.sweeps;
  return learned_describe_data(arena, &first, &experiment->learned);
}

static Status train_lattice(Arena *arena, Context *context, const Config *config) {
  Experiment *experiment = NULL;
  DataSource source;
  Sampler sampler;
  Run run;
  TRY(experiment_read(arena, config, &experiment));
  TRY(experiment_source(arena, context, experiment, &source));
  TRY(check_trainable(context, config, &source.layout));
  TRY(run_begin(arena, context, "train", config->name, config, &run));
  TRY(experiment_sampler(context, experiment, &sampler));

  const TrainSettings *settings = &experiment->train;
  const int until = MIN(settings->until, source.layout.frames - 1);
  SummaryOptions needs = summary_needs(&experiment->model, settings);
  needs.last_snapshot = MIN(until, experiment->evaluation.until);
  Summary *data = NULL;
  ALLOCATE(arena, data, 1);
  TRY(summarize(arena, &source, &sampler, needs, &context->progress, data));
  TRY(run_identify_data(&run, data->digest));
  run_lap(&run, "data");

  LatticeObjective objective;
  TRY(lattice_objective_create(arena, &sampler, data, settings, experiment->laws, &objective));
  Trainer trainer = {.arena = arena,
                     .problem = {&objective.base, settings, experiment->parameters},
                     .dynamics = &experiment->dynamics,
                     .seed = sampler.seed,
                     .threads = context_threads(context),
                     .until = until};
  TRY(run_training(&run, &trainer, objective.persistent_chains, &experiment->learned));
  TRY(describe_starts(arena, experiment, data));
  run_lap(&run, "training");

  TRY(assess_model(&run, experiment, &sampler, data, trainer.starts));
  TRY(run_add_model(&run, config, &experiment->dynamics, &experiment->learned));
  return run_finish(&run, sampler.backend->name);
}

sdbm_status sdbm_train(sdbm_context *context, const char *name) {
  BEGIN_COMMAND(context);
  Config config;
  TRY(context_config(&arena, context, name, &config));
  return is_continuum(&config) ? continuum_train(&arena, context, &config)
                               : train_lattice(&arena, context, &config);
}

sdbm_status sdbm_evaluate(sdbm_context *context, const char *path) {
  BEGIN_COMMAND(context);
  H5File file;
  Config config;
  TRY(model_file_open(&arena, path, context->overrides, &file, &config));
  if (!context->options[OPTION_DATA]) return BAD_INPUT("evaluate needs --data PATH");
  if (is_continuum(&config)) return continuum_evaluate(&arena, context, &file, &config);
  Experiment *experiment = NULL;
  DataSource source;
  Sampler sampler;
  Run run;
  TRY(experiment_load(&arena, &file, &config, &experiment));
  TRY(experiment_sampling_options(context, experiment));
  TRY(experiment_source(&arena, context, experiment, &source));
  TRY(run_begin(&arena, context, "evaluate", path, NULL, &run));
  TRY(experiment_sampler(context, experiment, &sampler));

  SummaryOptions needs = static_fit_needs(&experiment->model, &experiment->train);
  needs.last_snapshot = MIN(experiment->learned.until, experiment->evaluation.until);
  Summary *data = NULL;
  double *starts = NULL;
  ALLOCATE(&arena, data, 1);
  TRY(summarize(&arena, &source, &sampler, needs, &context->progress, data));
  TRY(experiment_starts(&arena, context, experiment, &sampler, data, &starts));
  run_lap(&run, "data");
  TRY(assess_model(&run, experiment, &sampler, data, starts));
  return run_finish(&run, sampler.backend->name);
}
