// What the optimisers know of a model: the slope and curvature of the KL divergence at an instant.
#pragma once

#include "boltzmann/sampler.h"
#include "data/source.h"

typedef struct {
  int condition, step;
} Instant;

typedef struct {
  int count;
  const Instant *instants;
  const double *parameters;  // [instant][parameter]
  int chains;
  Use use;            // USE_FIT for starting points, USE_ASLEEP for training.
  uint32_t round;     // Different rounds draw different random numbers.
  double *gradients;  // Model moments minus data moments.
  double *metrics;    // Optional. The Fisher matrix: the covariance of the model's statistics.
} Probe;

typedef struct {
  Status (*measure)(void *self, const Probe *probe);
  // Overwrites the leading `biases` parameters, and any others it can, with rough values for the
  // data.
  void (*guess)(void *self, Instant instant, double *parameters);
  void *self;
  int parameters, biases;
  const Condition *conditions;
  int condition_count;
  int64_t persistent_bytes;  // Of the chains kept for each instant, if any.
} Objective;
