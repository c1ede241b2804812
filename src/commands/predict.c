// The fit and predict commands.
#include <string.h>

#include "commands/assess.h"
#include "commands/continuum.h"

// Summarises the source up to one step, for a static fit.
static Status summarize_until(Arena *arena, const Request *request, const Experiment *experiment,
                              const Sampler *sampler, DataSource *source, int step,
                              DataMoments **data) {
  ALLOCATE(arena, *data, 1);
  source->layout.frames = step + 1;
  return gather_moments(arena, source, sampler,
                        static_fit_needs(&experiment->model, &experiment->train),
                        &request->progress, *data);
}

sdbm_status sdbm_fit(sdbm_context *request, const char *name) {
  BEGIN_COMMAND(request);
  Config config;
  TRY(request_config(&arena, request, name, &config));
  if (is_continuum(&config)) return continuum_fit(&arena, request, &config);
  Experiment *experiment = NULL;
  DataSource source;
  Sampler sampler;
  OutputFolder output;
  DataMoments *data = NULL;
  MomentTable table;
  int step = 0;
  TRY(experiment_read(&arena, &config, &experiment));
  TRY(experiment_source(&arena, request, experiment, &source));
  TRY(option_int(request, OPTION_STEP, 0, source.layout.frames - 1, &step));
  TRY(output_begin_tables(&arena, request, "fit", &output));
  TRY(experiment_sampler(request, experiment, &sampler));
  TRY(summarize_until(&arena, request, experiment, &sampler, &source, step, &data));
  TRY(results_create(&arena, &experiment->model, source.layout.conditions,
                     source.layout.condition_count, 1, experiment->dynamics.dt, &table));
  table.first_step = step;
  ALLOCATE(&arena, table.path, (int64_t)table.condition_count * table.parameters);
  TRY(experiment_fit(request, experiment, &sampler, data, step, table.path));
  TRY(results_add_data(&arena, data, &experiment->model, NULL, &table));
  if (request->options[OPTION_OUT])
    TRY(results_sample(&arena, &sampler, experiment->evaluation.chains, &request->progress,
                       &table));
  return output_deliver_tables(&output, sampler.backend->name, &table, trajectory_csv);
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

static Status find_starts(Arena *arena, Request *request, const Experiment *experiment,
                          DataSource *source, const Sampler *sampler, Starts *starts) {
  DataMoments *data = NULL;
  TRY(summarize_until(arena, request, experiment, sampler, source, 0, &data));
  *starts = (Starts){source->layout.conditions, source->layout.condition_count, NULL};
  return experiment_starts(arena, request, experiment, sampler, data, &starts->values);
}

sdbm_status sdbm_predict(sdbm_context *request, const char *path) {
  BEGIN_COMMAND(request);
  H5File file;
  Config config;
  TRY(model_file_open(&arena, path, request->overrides, &file, &config));
  const char *counts = request->options[OPTION_COUNTS], *data = request->options[OPTION_DATA];
  if (!!counts + !!data + (request->options[OPTION_CONDITION] || request->options[OPTION_START]) >
      1)
    return BAD_INPUT("give one start: --counts, --data, or --condition and --start");
  if (is_continuum(&config)) return continuum_predict(&arena, request, &file, &config);
  Experiment *experiment = NULL;
  DataSource source;
  Sampler sampler;
  Starts starts;
  OutputFolder output;
  TRY(experiment_load(&arena, &file, &config, &experiment));
  TRY(experiment_sampling_options(request, experiment));
  int steps = experiment->record.until;
  TRY(option_int(request, OPTION_STEPS, 0, MOST_STEPS, &steps));
  if (counts || data)
    TRY(counts ? source_of_counts(&arena, experiment, counts, &source)
               : experiment_source(&arena, request, experiment, &source));
  else
    TRY(stored_starts(&arena, request, &experiment->record, experiment->parameters, &starts));
  TRY(output_begin_tables(&arena, request, "predict", &output));
  TRY(experiment_sampler(request, experiment, &sampler));
  if (counts || data) TRY(find_starts(&arena, request, experiment, &source, &sampler, &starts));

  MomentTable table;
  TRY(results_create(&arena, &experiment->model, starts.conditions, starts.count, steps + 1,
                     experiment->dynamics.dt, &table));
  TRY(results_solve(&arena, &experiment->dynamics, starts.values, &table));
  TRY(note_if_unseen(request, &experiment->dynamics, &experiment->record, &table, NULL));
  TRY(results_sample(&arena, &sampler, experiment->evaluation.chains, &request->progress, &table));
  return output_deliver_tables(&output, sampler.backend->name, &table, moments_csv);
}
