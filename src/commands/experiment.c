#include "commands/experiment.h"

#include <math.h>
#include <string.h>

#include "data/lattice_files.h"

bool is_continuum(const Config *config) {
  return config_has_section(config, "continuum");
}

Status evaluation_settings_read(const Config *config, EvaluationSettings *settings) {
  *settings = (EvaluationSettings){(int)entry_number(config_find(config, KEY_EVALUATE_CHAINS), 256),
                                   config_int(config, KEY_EVALUATE_UNTIL)};
  return SDBM_OK;
}

// Weights start off zero, which is a saddle, and hidden layers start sparse.
static void default_starts(const Boltzmann *model, ParameterSettings *parameters) {
  for (int t = model->term_count - 1; t >= 0; t--) {
    const Term *term = &model->terms[t];
    double start = 0;
    if (term->kind == TERM_WEIGHT && term->first == term->second) start = 0.3;
    if (term->kind == TERM_BIAS && term->layer > 0)
      start = -log(2 * model->layers[term->layer].count + 1);
    ParameterSettings *settings = &parameters[term->parameter];
    *settings = (ParameterSettings){.name = term->name, .start = start};
    if (term->layer + (term->kind == TERM_WEIGHT) < 2) continue;
    // Left free, two hidden layers come to order by themselves, and then ignore the data.
    settings->penalty = term->kind == TERM_WEIGHT ? 3000 : 100;
    settings->target = &settings->start;
    settings->target_count = 1;
  }
}

Status experiment_read_system(Arena *arena, const Config *config, Experiment **result) {
  ALLOCATE(arena, *result, 1);
  Experiment *experiment = *result;
  System *system = &experiment->system;
  experiment->config = *config;
  TRY(config_check(config, NULL, "lattice", "ode", NULL));
  TRY(system_read(arena, config, system));
  if (system->reactions.count)
    experiment->laws = find_conservation_laws(&system->reactions, system->species.count);
  return boltzmann_read(arena, config, &system->species, &experiment->model);
}

Status experiment_read(Arena *arena, const Config *config, Experiment **result) {
  TRY(experiment_read_system(arena, config, result));
  Experiment *experiment = *result;
  const System *system = &experiment->system;
  const Boltzmann *model = &experiment->model;
  TRY_AT(boltzmann_check_lattice(model, &system->geometry), "%s",
         config_find(config, KEY_LATTICE_SIZE)->place);
  default_starts(model, experiment->parameters);
  // The biases; a lone species' bias says too little, so two more parameters join it.
  const int arguments =
      MIN(model->parameter_count, system->species.count > 1 ? system->species.count : 3);
  TRY(parameters_read(arena, config, model->parameter_count, arguments, system->schedule.dt,
                      experiment->parameters, &experiment->dynamics));
  TRY(train_settings_read(config, &experiment->train));
  TRY(evaluation_settings_read(config, &experiment->evaluation));
  if (experiment->train.conservation > 0)  // With no reactions listed, every count is conserved.
    experiment->laws = find_conservation_laws(&system->reactions, system->species.count);
  const Entry *conservation = config_find(config, KEY_TRAIN_CONSERVATION);
  if (experiment->train.conservation > 0 && !experiment->laws.count)
    return BAD_ENTRY(conservation, "these reactions conserve nothing");
  if (experiment->train.conservation > 0 && experiment->train.chains < 2)
    return BAD_ENTRY(conservation, "the penalty needs train.chains of at least 2");
  return SDBM_OK;
}

Status experiment_load(Arena *arena, const H5File *file, const Config *config,
                       Experiment **result) {
  TRY(experiment_read(arena, config, result));
  Experiment *experiment = *result;
  experiment->record = (TrainingRecord){.parameters = experiment->model.parameter_count,
                                        .observables = experiment->model.observable_count};
  TRY(model_file_read(arena, file, &experiment->dynamics, &experiment->record));
  if (!config_find(config, KEY_MODEL_SWEEPS)) experiment->model.sweeps = experiment->record.sweeps;
  return SDBM_OK;
}

Status experiment_simulator(Arena *arena, const Request *request, const Experiment *experiment,
                            DataSource *source) {
  const System *system = &experiment->system;
  InitialConditions conditions;
  TRY(conditions_read(arena, &experiment->config, &system->species, system->geometry.sites,
                      request_seed(request), &conditions));
  return simulation_source(arena, system, &conditions, source);
}

Status experiment_source(Arena *arena, const Request *request, const Experiment *experiment,
                         DataSource *source) {
  const System *system = &experiment->system;
  const char *path = request->options[OPTION_DATA];
  if (!path) return experiment_simulator(arena, request, experiment, source);
  const ExpectedData expected = {system->geometry, system->species, system->schedule.dt, true};
  return data_open(arena, path, &expected, source);
}

Status experiment_sampler(Request *request, const Experiment *experiment, Sampler *sampler) {
  *sampler =
      (Sampler){NULL, &experiment->model, experiment->system.geometry, request_seed(request)};
  return request_backend(request, &sampler->backend);
}

Status experiment_sampling_options(const Request *request, Experiment *experiment) {
  const int trained = experiment->record.sweeps;
  TRY(option_int(request, OPTION_CHAINS, 1, 1000000, &experiment->evaluation.chains));
  TRY(option_int(request, OPTION_SWEEPS, 1, MOST_SWEEPS, &experiment->model.sweeps));
  if (experiment->model.sweeps != trained)
    progress_note(&request->progress,
                  "warning: the model was trained for %d sweeps, and may not match the data at %d",
                  trained, experiment->model.sweeps);
  return SDBM_OK;
}

Status experiment_fit(const Request *request, const Experiment *experiment, const Sampler *sampler,
                      const DataMoments *data, int step, double *values) {
  SCOPED_ARENA(arena);
  TrainSettings settings = experiment->train;
  settings.asleep = ASLEEP_RANDOM;
  settings.fit_start = true;
  LatticeObjective objective;
  TRY(lattice_objective_create(&arena, sampler, data, &settings, experiment->laws, &objective));
  return fit_static(&(Problem){&objective.base, &settings, experiment->parameters}, step,
                    &request->progress, values);
}

// The stored condition whose step 0 is nearest to the data's, or -1 if all differ by more than
// noise.
static int matching_condition(const TrainingRecord *record, const DataMoments *data,
                              int condition) {
  const int64_t observables = data->observables,
                first = instant_index(data, condition, 0) * observables;
  double best = 1;
  int found = -1;
  for (int c = 0; c < record->conditions; c++) {
    const double *means = record->initial + 2 * observables * c, *errors = means + observables;
    double worst = 0;
    for (int64_t o = 0; o < observables; o++)
      worst = fmax(worst, fabs(means[o] - data->means[first + o]) /
                              (5 * hypot(errors[o], data->errors[first + o]) + 1e-9));
    if (worst < best) found = c;
    best = fmin(best, worst);
  }
  return found;
}

Status experiment_starts(Arena *arena, const Request *request, const Experiment *experiment,
                         const Sampler *sampler, const DataMoments *data, double **starts) {
  const TrainingRecord *record = &experiment->record;
  const int64_t size = record->parameters;
  bool all_match = true;
  ALLOCATE(arena, *starts, data->layout.condition_count * size);
  for (int c = 0; c < data->layout.condition_count; c++)
    all_match = all_match && matching_condition(record, data, c) >= 0;
  if (!all_match) TRY(experiment_fit(request, experiment, sampler, data, 0, *starts));
  for (int c = 0; c < data->layout.condition_count; c++) {
    const int stored = matching_condition(record, data, c);
    if (stored >= 0)
      memcpy(*starts + c * size, record->starts + stored * size, (size_t)size * sizeof **starts);
  }
  return SDBM_OK;
}

Status note_if_unseen(const Request *request, const Dynamics *dynamics,
                      const TrainingRecord *record, const MomentTable *table, Text *copy) {
  SCOPED_TEXT(warning);
  SCOPED_ARENA(arena);
  const int64_t size = record->parameters;
  int64_t count = 0;
  double *seen = NULL;
  ALLOCATE(&arena, seen, size * record->conditions * (record->until + 1));
  for (int c = 0; c < record->conditions; c++) {
    if (record->tests[c]) continue;
    TRY(ode_solve(dynamics, record->starts + c * size, record->until, seen + count * size));
    count += record->until + 1;
  }
  int strays = 0, first_condition = 0, first_step = 0;
  for (int c = table->condition_count - 1; c >= 0; c--) {
    const int step = first_unseen_step(dynamics->flow, seen, count,
                                       table->path + size * c * table->frames, table->frames);
    if (step < 0) continue;
    strays++;
    first_condition = c;
    first_step = step;
  }
  if (strays == 1 && table->condition_count == 1)
    text_printf(&warning,
                "warning: the path leaves the region that training saw at step %d; do not trust it "
                "from there on",
                first_step);
  else if (strays)
    text_printf(&warning,
                "warning: %d of %d paths leave the region that training saw, condition %d at step "
                "%d; do not trust them from there on",
                strays, table->condition_count, first_condition, first_step);
  if (strays) progress_note(&request->progress, "%s", text_string(&warning));
  if (copy) text_append(copy, text_string(&warning), warning.length);
  return SDBM_OK;
}

Status learned_describe_data(Arena *arena, const MomentTable *table, TrainingRecord *record) {
  const size_t observables = (size_t)table->observables;
  record->conditions = table->condition_count;
  record->observables = table->observables;
  ALLOCATE(arena, record->tests, record->conditions);
  ALLOCATE(arena, record->initial, 2 * observables * (size_t)record->conditions);
  for (size_t c = 0; c < (size_t)record->conditions; c++) {
    const size_t first = c * (size_t)table->frames * observables;
    record->tests[c] = table->conditions[c].test;
    memcpy(record->initial + 2 * c * observables, table->data + first,
           observables * sizeof(double));
    memcpy(record->initial + (2 * c + 1) * observables, table->data_error + first,
           observables * sizeof(double));
  }
  return SDBM_OK;
}

Status check_trainable(const Request *request, const Config *config, const DataLayout *layout) {
  const char *name = request->options[OPTION_DATA] ? request->options[OPTION_DATA] : config->name;
  if (layout->frames < 2) return BAD_INPUT("%s: training needs at least one time step", name);
  for (int c = 0; c < layout->condition_count; c++)
    if (!layout->conditions[c].test) return SDBM_OK;
  return BAD_INPUT("%s: every condition is in the test split, which leaves nothing to train on",
                   name);
}

Status stored_starts(Arena *arena, const Request *request, const TrainingRecord *record,
                     const ParameterSettings *parameters, Starts *starts) {
  int index = 0;
  Condition *condition = NULL;
  TRY(option_int(request, OPTION_CONDITION, 0, record->conditions - 1, &index));
  ALLOCATE(arena, condition, 1);
  condition->test = record->tests[index];
  *starts = (Starts){condition, 1, NULL};
  ALLOCATE(arena, starts->values, record->parameters);
  memcpy(starts->values, record->starts + (int64_t)index * record->parameters,
         (size_t)record->parameters * sizeof(double));
  if (!request->options[OPTION_START]) return SDBM_OK;
  Words words;
  TRY(split_words(arena, request->options[OPTION_START], LIST_SEPARATORS "=", &words));
  if (words.count % 2 || !parameters)
    return BAD_INPUT("--start: write parameters with their values, as in 'b_A -0.5, b_B -1'");
  for (int i = 0; i < words.count; i += 2) {
    TRY_AT(parameter_find(parameters, record->parameters, words.items[i], &index), "--start");
    TRY_AT(parse_real(words.items[i + 1], -50, 50, &starts->values[index]), "--start");
  }
  return SDBM_OK;
}

Status parameters_at_step(Arena *arena, const Request *request, const Dynamics *dynamics,
                          const TrainingRecord *record, const ParameterSettings *settings,
                          int *step, const double **parameters) {
  Starts starts;
  TRY(option_int(request, OPTION_STEP, 0, MOST_STEPS, step));
  TRY(stored_starts(arena, request, record, settings, &starts));
  MomentTable table = {.condition_count = 1, .frames = *step + 1, .parameters = record->parameters};
  TRY(results_solve(arena, dynamics, starts.values, &table));
  if (*step > record->until)
    progress_note(&request->progress, "warning: step %d is past step %d, where training ended",
                  *step, record->until);
  *parameters = table.path + (int64_t)*step * record->parameters;
  return note_if_unseen(request, dynamics, record, &table, NULL);
}

void describe_laws(const Experiment *experiment, Text *text) {
  for (int law = 0; law < experiment->laws.count; law++) {
    text_printf(text, "Conserved: ");
    describe_law(experiment->laws.weights[law], &experiment->system.species, text);
    text_printf(text, experiment->train.conservation > 0
                          ? " (enforced by a penalty)\n"
                          : " (train.conservation can enforce it)\n");
  }
}
