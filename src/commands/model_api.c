// The public functions on a loaded model.
#include <stdlib.h>
#include <string.h>

#include "models/model.h"

struct sdbm_model {
  Arena arena;
  Request plain;  // Serves the calls that take no context.
  Model *model;
};

static Model *serving(const sdbm_model *handle, const Request *request) {
  handle->model->request = (Request *)(uintptr_t)request;
  return handle->model;
}

sdbm_status sdbm_model_load(const char *path, sdbm_model **handle) {
  USE_C_LOCALE;
  *handle = calloc(1, sizeof **handle);
  if (!*handle) return FAILED("out of memory");
  Status status = model_load(&(*handle)->arena, &(*handle)->plain, path, &(*handle)->model);
  if (status == SDBM_OK && !(*handle)->model->kind->draw)
    status = BAD_INPUT("%s: this is a model in continuous space; use the command functions for it",
                       path);
  if (status == SDBM_OK) return SDBM_OK;
  sdbm_model_destroy(*handle);
  *handle = NULL;
  return status;
}

void sdbm_model_destroy(sdbm_model *handle) {
  if (!handle) return;
  arena_release(&handle->arena);
  arena_release(&handle->plain.arena);
  free(handle);
}

int sdbm_model_parameter_count(const sdbm_model *handle) {
  return handle->model->record.parameters;
}

int sdbm_model_observable_count(const sdbm_model *handle) {
  return handle->model->record.observables;
}

const char *sdbm_model_parameter_name(const sdbm_model *handle, int index) {
  return index >= 0 && index < sdbm_model_parameter_count(handle)
             ? handle->model->parameter_names[index]
             : NULL;
}

const char *sdbm_model_observable_name(const sdbm_model *handle, int index) {
  return index >= 0 && index < sdbm_model_observable_count(handle)
             ? handle->model->observable_names[index]
             : NULL;
}

sdbm_status sdbm_model_start(const sdbm_model *handle, int condition, double *parameters) {
  const TrainingRecord *record = &handle->model->record;
  if (condition < 0 || condition >= record->conditions)
    return BAD_INPUT("there is no condition %d; the model has %d", condition, record->conditions);
  memcpy(parameters, record->starts + (int64_t)condition * record->parameters,
         (size_t)record->parameters * sizeof *parameters);
  return SDBM_OK;
}

sdbm_status sdbm_model_predict(const sdbm_model *handle, const double *start, int steps,
                               double *path) {
  if (steps < 0) return BAD_INPUT("the number of steps cannot be negative");
  return handle->model->kind->solve(serving(handle, &handle->plain), start, steps, path);
}

sdbm_status sdbm_model_moments(sdbm_context *request, const sdbm_model *handle,
                               const double *parameters, int chains, double *means) {
  if (chains < 1 || chains > 1000000)
    return BAD_INPUT("the number of chains must be from 1 to 1000000");
  return handle->model->kind->moments_at(serving(handle, request), parameters, chains, means);
}

sdbm_status sdbm_model_sample(sdbm_context *request, const sdbm_model *handle,
                              const double *parameters, const int size[3], uint8_t *lattice) {
  return handle->model->kind->draw(serving(handle, request), parameters, size, lattice);
}
