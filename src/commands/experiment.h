// A lattice experiment: everything that its config says, and a trained model of it.
#pragma once

#include "models/model_file.h"
#include "models/ode/evaluate.h"
#include "models/ode/objective.h"
#include "run/request.h"

typedef struct {
  int chains, until;
} EvaluationSettings;

typedef struct {
  Config config;
  System system;
  Boltzmann model;
  ParameterSettings parameters[MAX_PARAMETERS];
  Dynamics dynamics;
  TrainSettings train;
  EvaluationSettings evaluation;
  ConservationLaws laws;
  TrainingRecord record;  // Once trained or loaded.
} Experiment;

bool is_continuum(const Config *config);
Status evaluation_settings_read(const Config *config, EvaluationSettings *settings);
// Only what simulating needs: the system and its observables.
Status experiment_read_system(Arena *arena, const Config *config, Experiment **experiment);
Status experiment_read(Arena *arena, const Config *config, Experiment **experiment);
// The same for the config of a model file, followed by what it has learned.
Status experiment_load(Arena *arena, const H5File *file, const Config *config,
                       Experiment **experiment);
Status experiment_simulator(Arena *arena, const Request *request, const Experiment *experiment,
                            DataSource *source);
// Opens --data, or else the simulator.
Status experiment_source(Arena *arena, const Request *request, const Experiment *experiment,
                         DataSource *source);
Status experiment_sampler(Request *request, const Experiment *experiment, Sampler *sampler);
// Applies --sweeps and --chains.
Status experiment_sampling_options(const Request *request, Experiment *experiment);

// Fits the parameters of each condition of the data at one step.
Status experiment_fit(const Request *request, const Experiment *experiment, const Sampler *sampler,
                      const DataMoments *data, int step, double *values);
// Starting parameters for new data: a stored start where step 0 agrees with it, else a fresh fit.
Status experiment_starts(Arena *arena, const Request *request, const Experiment *experiment,
                         const Sampler *sampler, const DataMoments *data, double **starts);
// Warns, and adds the warning to `copy` if that is given, when a path leaves the region of
// training.
Status note_if_unseen(const Request *request, const Dynamics *dynamics,
                      const TrainingRecord *record, const MomentTable *table, Text *copy);

typedef struct {
  const Condition *conditions;
  int count;
  double *values;
} Starts;

// The stored start that --condition picks, with the changes that --start asks for.
Status stored_starts(Arena *arena, const Request *request, const TrainingRecord *record,
                     const ParameterSettings *parameters, Starts *starts);
// Records the conditions' splits and first moments.
Status learned_describe_data(Arena *arena, const MomentTable *table, TrainingRecord *record);
// Refuses data with no time step or no training condition.
Status check_trainable(const Request *request, const Config *config, const DataLayout *layout);
// Solves the ODE from that start to --step.
Status parameters_at_step(Arena *arena, const Request *request, const Dynamics *dynamics,
                          const TrainingRecord *record, const ParameterSettings *settings,
                          int *step, const double **parameters);
// Lists the conserved quantities, if there are any.
void describe_laws(const Experiment *experiment, Text *text);
