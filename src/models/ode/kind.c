// The operations of the ode kind.
#include <math.h>

#include "models/ode/evaluate.h"
#include "models/ode/ode_model.h"
#include "training/flow_file.h"
#include "training/resumable.h"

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

static Status read_settings(Model *model) {
  OdeModel *ode = (OdeModel *)model;
  const Config *config = &model->config;
  const System *system = &ode->lattice.system;
  const Boltzmann *machine = &ode->lattice.machine;
  TRY_AT(boltzmann_check_lattice(machine, &system->geometry), "%s",
         config_find(config, KEY_LATTICE_SIZE)->place);
  default_starts(machine, ode->parameters);
  // The biases; a lone species' bias says too little, so two more parameters join it.
  const int arguments =
      MIN(machine->parameter_count, system->species.count > 1 ? system->species.count : 3);
  TRY(parameters_read(model->arena, config, machine->parameter_count, arguments,
                      system->schedule.dt, ode->parameters, &ode->dynamics));
  model->record.substeps = ode->dynamics.substeps;
  TRY(train_settings_read(config, &ode->train));
  if (ode->train.conservation == 0) return SDBM_OK;
  // With no reactions listed, every count is conserved.
  ode->lattice.laws = find_conservation_laws(&system->reactions, system->species.count);
  const Entry *conservation = config_find(config, KEY_TRAIN_CONSERVATION);
  if (!ode->lattice.laws.count) return BAD_ENTRY(conservation, "these reactions conserve nothing");
  return ode->train.chains < 2
             ? BAD_ENTRY(conservation, "the penalty needs train.chains of at least 2")
             : SDBM_OK;
}

// Gathers what a static fit needs, up to `last_step`.
static Status gather_for_fit(OdeModel *ode, int last_step) {
  Model *model = &ode->lattice.base;
  DataNeeds needs = static_fit_needs(&ode->lattice.machine, &ode->train);
  needs.last_snapshot = MIN(model->record.until, model_last_scored(model));
  model->layout->frames = MIN(model->layout->frames, last_step + 1);
  return lattice_gather(&ode->lattice, needs);
}

static Status sample_table(OdeModel *ode, MomentTable *table) {
  Model *model = &ode->lattice.base;
  return sample_paths(model->arena, &ode->lattice.sampler, model->chains, &model->request->progress,
                      table);
}

static Status fit(Model *model, bool with_moments, MomentTable *table) {
  OdeModel *ode = (OdeModel *)model;
  TRY(gather_for_fit(ode, table->first_step));
  TRY(ode_fit_static(ode, table->first_step, table->path));
  TRY(lattice_add_data(&ode->lattice, table));
  return with_moments ? sample_table(ode, table) : SDBM_OK;
}

static Status train(Model *model, OutputFolder *output) {
  OdeModel *ode = (OdeModel *)model;
  LatticeModel *lattice = &ode->lattice;
  DataNeeds needs = training_needs(&lattice->machine, &ode->train);
  needs.last_snapshot = MIN(model->record.until, model_last_scored(model));
  TRY(lattice_gather(lattice, needs));
  TRY(output_identify_data(output, lattice->data.digest));
  output_lap(output, "data");
  LatticeObjective objective;
  TRY(lattice_objective_create(model->arena, &lattice->sampler, &lattice->data, &ode->train,
                               lattice->laws, &objective));
  Trainer trainer = {.arena = model->arena,
                     .problem = {&objective.base, &ode->train, ode->parameters},
                     .dynamics = &ode->dynamics,
                     .seed = model->record.seed,
                     .threads = request_threads(model->request),
                     .until = model->record.until};
  return run_training(output, &trainer, objective.persistent_chains, &model->record);
}

static Status store(const Model *model, const H5File *file) {
  return flow_store(file, ((const OdeModel *)model)->dynamics.flow);
}

static Status load(Model *model, const H5File *file) {
  OdeModel *ode = (OdeModel *)model;
  const TrainingRecord *record = &model->record;
  int *sweeps = &ode->lattice.machine.sweeps;
  if (!config_find(&model->config, KEY_MODEL_SWEEPS)) *sweeps = record->sweeps;
  TRY(option_int(model->request, OPTION_SWEEPS, 1, MOST_SWEEPS, sweeps));
  if (*sweeps != record->sweeps)
    progress_note(&model->request->progress,
                  "warning: the model was trained for %d sweeps, and may not match the data at %d",
                  record->sweeps, *sweeps);
  ode->dynamics = (Dynamics){ode->dynamics.flow, record->dt, record->substeps};
  return flow_load(model->arena, file, &ode->dynamics.flow);
}

static Status evaluate(Model *model, OutputFolder *output, MomentTable *table) {
  OdeModel *ode = (OdeModel *)model;
  if (!model->starts.values) {
    TRY(gather_for_fit(ode, MOST_STEPS));
    TRY(ode_find_starts(ode));
    output_lap(output, "data");
  }
  TRY(lattice_add_data(&ode->lattice, table));
  TRY(model_solve(model, model->starts.values, table));
  TRY(sample_table(ode, table));
  return measure_drift(&ode->lattice.sampler, model->chains, &model->request->progress, table);
}

static Status follow_starts(OdeModel *ode, int steps, MomentTable *table) {
  Model *model = &ode->lattice.base;
  if (model->new_start) {
    TRY(gather_for_fit(ode, 0));
    TRY(ode_find_starts(ode));
  }
  *table = model_table(model, model->starts.conditions, model->starts.count, steps + 1);
  TRY(model_solve(model, model->starts.values, table));
  return note_if_unseen(&model->request->progress, &ode->dynamics, &model->record, table, NULL);
}

static Status predict(Model *model, OutputFolder *output, int steps, MomentTable *table) {
  (void)output;
  TRY(follow_starts((OdeModel *)model, steps, table));
  TRY(lattice_start_sampler((LatticeModel *)model));
  return sample_table((OdeModel *)model, table);
}

static Status sample(Model *model, int step) {
  MomentTable table;
  if (step > model->record.until)
    progress_note(&model->request->progress,
                  "warning: step %d is past step %d, where training ended", step,
                  model->record.until);
  TRY(follow_starts((OdeModel *)model, step, &table));
  return lattice_sample((LatticeModel *)model, step, table.path + (int64_t)step * table.parameters);
}

static Status solve(Model *model, const double *start, int steps, double *path) {
  return ode_solve(&((OdeModel *)model)->dynamics, start, steps, path);
}

static Status moments_at(Model *model, const double *parameters, int chains, double *means) {
  LatticeModel *lattice = (LatticeModel *)model;
  TRY(lattice_start_sampler(lattice));
  return sampler_moments(&lattice->sampler, &(MomentRequest){.points = 1,
                                                             .parameters = parameters,
                                                             .chains = chains,
                                                             .sweeps = lattice->machine.sweeps,
                                                             .epoch = epoch_of(USE_EVALUATION, 0),
                                                             .observables = true,
                                                             .means = means});
}

const ModelKind ODE_KIND = {.name = "ode",
                            .space = "lattice",
                            .size = sizeof(OdeModel),
                            .format_version = 1,
                            .read_system = lattice_read_system,
                            .read_settings = read_settings,
                            .open_data = lattice_open_data,
                            .simulate = lattice_simulate,
                            .fit = fit,
                            .train = train,
                            .store = store,
                            .load = load,
                            .evaluate = evaluate,
                            .predict = predict,
                            .sample = sample,
                            .describe = ode_describe,
                            .report = ode_report,
                            .solve = solve,
                            .moments_at = moments_at,
                            .draw = lattice_draw};
