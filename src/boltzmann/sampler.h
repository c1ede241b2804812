// Means and covariances of a model at many parameter sets at once, shared among the ranks.
#pragma once

#include "backend.h"
#include "base/progress.h"
#include "boltzmann/terms.h"

// The top bits of an epoch keep the random numbers of different uses apart.
typedef enum {
  USE_ASLEEP,
  USE_AWAKE,
  USE_FIT,
  USE_EVALUATION,
  USE_DRIFT,
  USE_INITIAL,
  USE_SAMPLE
} Use;

static inline uint32_t epoch_of(Use use, uint32_t step) {
  return (uint32_t)use << 28 | step;
}

typedef struct {
  Backend *backend;
  const Boltzmann *model;
  Geometry geometry;
  uint64_t seed;
  const Progress *progress;  // Optional.
} Sampler;

typedef struct {
  int points;
  const double *parameters;  // [point][parameter]
  const uint32_t *ids;  // Optional. Numbers each point's streams and kept states; else its index.
  int chains, sweeps;
  uint32_t epoch;
  ChainStart start;
  bool clamped;
  const Store *data;
  const uint32_t *data_index;  // [point][chain]
  Store *states;
  bool observables;     // Measure the observables in place of the terms.
  double *means;        // [point][term or observable]
  double *covariances;  // Optional. A square matrix for each point.
} MomentRequest;

Status sampler_moments(const Sampler *sampler, const MomentRequest *request);
// Two independent requests, for which a GPU is waited on once. `second` may be NULL.
Status sampler_moments_of_both(const Sampler *sampler, const MomentRequest *first,
                               const MomentRequest *second);

// A job that runs `chains` chains of one group by the model's protocol and measures nothing.
Status sampler_job(Arena *arena, const Sampler *sampler, const double *parameters, uint32_t epoch,
                   uint32_t first_chain, int chains, GibbsJob *job);

// A job that counts the model's observables.
CensusJob census_job(const Sampler *sampler, const Store *lattices, int trajectories, int frames,
                     int64_t *counts);

// The packed counts of each cell class, by class index.
Status list_cell_classes(Arena *arena, int species, int dims, uint32_t **classes);
// For a model with one hidden layer: the hidden terms' moments from a histogram of cell classes.
Status hidden_moments_of_classes(const Boltzmann *model, const double *parameters,
                                 const uint32_t *classes, const int64_t *histogram, int class_total,
                                 double lattices, double *terms);
// Runs one job or two, and stops early if the user asks.
Status sampler_run(const Sampler *sampler, const GibbsJob *jobs, int count);
