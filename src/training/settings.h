// The [train] section. docs/config.md explains each key.
#pragma once

#include "config/config.h"

typedef enum { OPTIMIZER_NATURAL, OPTIMIZER_SGD, OPTIMIZER_ADAM } Optimizer;
typedef enum { ASLEEP_RANDOM, ASLEEP_DATA, ASLEEP_PERSISTENT } Asleep;
typedef enum { SCHEDULE_CONSTANT, SCHEDULE_LINEAR, SCHEDULE_COSINE, SCHEDULE_INVERSE } RateSchedule;

typedef struct {
  Optimizer optimizer;
  int steps, chains;
  int batch;  // 0 takes the whole data.
  Asleep asleep;
  int asleep_sweeps;  // 0 takes the model's.
  bool fit_start;
  double conservation, memory_bytes, checkpoint_seconds;

  double rate;
  RateSchedule schedule;
  int window, slide_every;  // A window of 0 is the full interval.

  double smoothing, anchor, attraction, kick, ridge;
  int stride, refinements, polish_iterations;
} TrainSettings;

Status train_settings_read(const Config *config, TrainSettings *settings);
// The fraction of the learning rate left at a step.
double schedule_factor(const TrainSettings *settings, int step);
// What to try when the equation does not follow the data.
void advise_on_training(const TrainSettings *settings, Text *text);
