// The public functions on a loaded model.
#include <stdlib.h>
#include <string.h>

#include "base/ranks.h"
#include "boltzmann/draw.h"
#include "commands/experiment.h"

struct sdbm_model {
  Arena arena;
  Experiment *experiment;
};

static Status load(const char *path, sdbm_model *model) {
  USE_C_LOCALE;
  SCOPED_ARENA(handles);
  H5File file;
  Config config;
  TRY(model_file_open(&handles, path, (Words){NULL, 0}, &file, &config));
  if (is_continuum(&config))
    return BAD_INPUT("%s: this is a model in continuous space; use the command functions for it",
                     path);
  // The config is parsed again into the model's own memory, so that the file can close.
  const Config stored = config;
  char *name = NULL, *text = NULL;
  FORMAT(&model->arena, name, "%s", stored.name);
  FORMAT(&model->arena, text, "%s", stored.text);
  TRY(config_parse(&model->arena, name, text, stored.overrides, &config));
  config.overrides = (Words){NULL, 0};
  return experiment_load(&model->arena, &file, &config, &model->experiment);
}

sdbm_status sdbm_model_load(const char *path, sdbm_model **model) {
  *model = calloc(1, sizeof **model);
  if (!*model) return FAILED("out of memory");
  const Status status = load(path, *model);
  if (status == SDBM_OK) return SDBM_OK;
  sdbm_model_destroy(*model);
  *model = NULL;
  return status;
}

void sdbm_model_destroy(sdbm_model *model) {
  if (model) arena_release(&model->arena);
  free(model);
}

int sdbm_model_parameter_count(const sdbm_model *model) {
  return model->experiment->model.parameter_count;
}

int sdbm_model_observable_count(const sdbm_model *model) {
  return model->experiment->model.observable_count;
}

const char *sdbm_model_parameter_name(const sdbm_model *model, int index) {
  return index >= 0 && index < sdbm_model_parameter_count(model)
             ? model->experiment->model.parameter_names[index]
             : NULL;
}

const char *sdbm_model_observable_name(const sdbm_model *model, int index) {
  return index >= 0 && index < sdbm_model_observable_count(model)
             ? model->experiment->model.observable_names[index]
             : NULL;
}

sdbm_status sdbm_model_start(const sdbm_model *model, int condition, double *parameters) {
  const TrainingRecord *record = &model->experiment->record;
  if (condition < 0 || condition >= record->conditions)
    return BAD_INPUT("there is no condition %d; the model has %d", condition, record->conditions);
  memcpy(parameters, record->starts + (int64_t)condition * record->parameters,
         (size_t)record->parameters * sizeof *parameters);
  return SDBM_OK;
}

sdbm_status sdbm_model_predict(const sdbm_model *model, const double *start, int steps,
                               double *path) {
  if (steps < 0) return BAD_INPUT("the number of steps cannot be negative");
  return ode_solve(&model->experiment->dynamics, start, steps, path);
}

sdbm_status sdbm_model_moments(sdbm_context *request, const sdbm_model *model,
                               const double *parameters, int chains, double *means) {
  if (chains < 1 || chains > 1000000)
    return BAD_INPUT("the number of chains must be from 1 to 1000000");
  Sampler sampler;
  TRY(experiment_sampler(request, model->experiment, &sampler));
  return sampler_moments(&sampler, &(MomentRequest){.points = 1,
                                                    .parameters = parameters,
                                                    .chains = chains,
                                                    .sweeps = sampler.model->sweeps,
                                                    .epoch = epoch_of(USE_EVALUATION, 0),
                                                    .observables = true,
                                                    .means = means});
}

static Status copy_out(void *lattice, int64_t offset, const uint8_t *bytes, int64_t count) {
  memcpy((uint8_t *)lattice + offset, bytes, (size_t)count);
  return SDBM_OK;
}

sdbm_status sdbm_model_sample(sdbm_context *request, const sdbm_model *model,
                              const double *parameters, const int size[3], uint8_t *lattice) {
  SCOPED_ARENA(arena);
  Sampler sampler;
  Drawing *drawing = NULL;
  const int64_t sides[3] = {size[0], size[1], size[2]};
  const DataSink sink = {copy_out, lattice};
  TRY(experiment_sampler(request, model->experiment, &sampler));
  for (int axis = sampler.geometry.dims; axis < 3; axis++)
    if (size[axis] != 1)
      return BAD_INPUT("the model has %d dimensions, so the other sides must be 1",
                       sampler.geometry.dims);
  TRY(geometry_from_sides(sampler.geometry.dims, sides, sampler.geometry.periodic,
                          &sampler.geometry));
  TRY(boltzmann_check_lattice(sampler.model, &sampler.geometry));
  ALLOCATE(&arena, drawing, 1);
  *drawing = (Drawing){.parameters = parameters, .chains = 1, .sink = &sink};
  if (sdbm_rank() != 0) memset(lattice, 0, (size_t)sampler.geometry.sites);
  TRY(draw_lattices(&arena, &sampler, &request->progress, drawing));
  ranks_merge(lattice, (size_t)sampler.geometry.sites);
  return SDBM_OK;
}
