// The [dynamics] and [parameter.NAME] sections: how each parameter starts, evolves and is trained.
#pragma once

#include "config/config.h"
#include "numerics/ode.h"

typedef struct {
  const char *name;
  double start;
  bool start_given, fixed;
  double rate;     // For SGD and Adam; 0 takes train.rate.
  double penalty;  // The weight of the L2 penalty.
  double *target;  // Of the penalty: values spread evenly over the trained time.
  int target_count;
} ParameterSettings;

// On entry `settings` hold the names and default starts. The first `default_arguments` parameters
// are the functions' arguments unless the config names others.
Status parameters_read(Arena *arena, const Config *config, int count, int default_arguments,
                       double dt, ParameterSettings *settings, Dynamics *dynamics);
// `fraction` runs from 0 to 1 over the trained time.
double penalty_target(const ParameterSettings *settings, double fraction);

// Writes out polynomial right-hand sides, and says how large Q3 ones are.
void describe_dynamics(const Flow *flow, const ParameterSettings *settings, Text *text);
