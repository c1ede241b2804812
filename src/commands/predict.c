// The fit and predict commands.
#include <string.h>

#include "commands/assess.h"
#include "commands/continuum.h"

// Summarises the source up to one step, for a static fit.
static Status summarize_until(Arena *arena, const Context *context, const Experiment *experiment,
                              const Sampler *sampler, DataSource *source, int step,
                              Summary **data) {
  ALLOCATE(arena, *data, 1);
  source->layout.frames = step + 1;
  return summarize(arena, source, sampler, static_fit_needs(&experiment->model, &experiment->train),
                   &context->progress, *data);
}

sdbm_status sdbm_fit(sdbm_context *context, const char *name) {
  BEGIN_COMMAND(context);
  Config config;
  TRY(context_config(&arena, context, name, &config));
  if (is_continuum(&config)) return continuum_fit(&arena, context, &config);
  Experiment *experiment = NULL;
  DataSource source;
  Sampler sampler;
  Run run;
  Summary *data = NULL;
  Results results;
  int step = 0;
  TRY(experiment_read(&arena, &config, &experiment));
  TRY(experiment_source(&arena, context, experiment, &source));
  TRY(option_int(context, OPTION_STEP, 0, source.layout.frames - 1, &step));
  TRY(run_begin_tables(&arena, context, "fit", &run));
  TRY(experiment_sampler(context, experiment, &sampler));
  TRY(summarize_until(&arena, context, experiment, &sampler, &source, step, &data));
  TRY(results_create(&arena, &experiment->model, source.layout.conditions,
                     source.layout.condition_count, 1, experiment->dynamics.dt, &results));
  results.first_step = step;
  ALLOCATE(&arena, results.path, (int64_t)results.condition_count * results.parameters);
  TRY(experiment_fit(context, experiment, &sampler, data, step, results.path));
  TRY(results_add_data(&arena, data, &experiment->model, NULL, &results));
  if (context->options[OPTION_OUT])
    TRY(results_sample(&arena, &sampler, experiment->evaluation.chains, &context->progress,
                       &results));
  return run_deliver_tables(&run, sampler.backend->name, &results, trajectory_csv);
}

static Status source_of_counts(Arena *arena, const Experiment *experiment, const char *text,
                               DataSource *source) {
  System system = experiment->system;
  InitialCondition *condition = NULL;
  ALLOCATE(arena, condition, 1);
  ALLOCATE(arena, condition->values, MAX_SPECIES);
  TRY_AT(counts_parse(text, &system.species, system.geometry.sites, condition->values), "--counts");
  return simulation_source(arena, &system, &(InitialConditions){condition, 1}, source);
}

static Status find_starts(Arena *arena, Context *context, const Experiment *experiment,
                          DataSource *source, const Sampler *sampler, Starts *starts) {
  Summary *data = NULL;
  TRY(summarize_until(arena, context, experiment, sampler, source, 0, &data));
  *starts = (Starts){source->layout.conditions, source->layout.condition_count, NULL};
  return experiment_starts(arena, context, experiment, sampler, data, &starts->values);
}

sdbm_status sdbm_predict(sdbm_context *context, const char *path) {
  BEGIN_COMMAND(context);
  H5File file;
  Config config;
  TRY(model_file_open(&arena, path, context->overrides, &file, &config));
  const char *counts = context->options[OPTION_COUNTS], *data = context->options[OPTION_DATA];
  if (!!counts + !!data + (context->options[OPTION_CONDITION] || context->options[OPTION_START]) >
      1)
    return BAD_INPUT("give one start: --counts, --data, or --condition and --start");
  if (is_continuum(&config)) return continuum_predict(&arena, context, &file, &config);
  Experiment *experiment = NULL;
  DataSource source;
  Sampler sampler;
  Starts starts;
  Run run;
  TRY(experiment_load(&arena, &file, &config, &experiment));
  TRY(experiment_sampling_options(context, experiment));
  int steps = experiment->learned.until;
  TRY(option_int(context, OPTION_STEPS, 0, MOST_STEPS, &steps));
  if (counts || data)
    TRY(counts ? source_of_counts(&arena, experiment, counts, &source)
               : experiment_source(&arena, context, experiment, &source));
  else
    TRY(stored_starts(&arena, context, &experiment->learned, experiment->parameters, &starts));
  TRY(run_begin_tables(&arena, context, "predict", &run));
  TRY(experiment_sampler(context, experiment, &sampler));
  if (counts || data) TRY(find_starts(&arena, context, experiment, &source, &sampler, &starts));

  Results results;
  TRY(results_create(&arena, &experiment->model, starts.conditions, starts.count, steps + 1,
                     experiment->dynamics.dt, &results));
  TRY(results_solve(&arena, &experiment->dynamics, starts.values, &results));
  TRY(note_if_unseen(context, &experiment->dynamics, &experiment->learned, &results, NULL));
  TRY(results_sample(&arena, &sampler, experiment->evaluation.chains, &context->progress,
                     &results));
  return run_deliver_tables(&run, sampler.backend->name, &results, moments_csv);
}
