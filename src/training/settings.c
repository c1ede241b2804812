#include "training/settings.h"

#include <math.h>

#include "boltzmann/terms.h"
#include "system/system.h"

static const Entry *key(const Config *config, const char *name) {
  return config_find(config, "train", name);
}

static Status read_sampling(const Config *config, TrainSettings *settings) {
  int asleep = 0;
  double megabytes = 500;
  const Entry *batch = key(config, "batch");
  TRY(entry_int(key(config, "chains"), settings->optimizer == OPTIMIZER_NATURAL ? 2 : 1, 100000,
                &settings->chains));
  if (batch && word_index(batch->value, "all") < 0)
    TRY(entry_int(batch, 1, 100000, &settings->batch));
  TRY(entry_choice(key(config, "asleep"), "random cd persistent", &asleep));
  settings->asleep = (Asleep)asleep;
  TRY(entry_int(key(config, "asleep_sweeps"), 1, MOST_SWEEPS, &settings->asleep_sweeps));
  TRY(entry_real(key(config, "conservation"), 0, 1e9, &settings->conservation));
  TRY(entry_real(key(config, "memory"), 1e-3, 1e9, &megabytes));
  settings->memory_bytes = 1e6 * megabytes;
  return SDBM_OK;
}

static Status read_descent(const Config *config, TrainSettings *settings) {
  int schedule = 0;
  const Entry *window = key(config, "window");
  TRY(entry_real(key(config, "rate"), 1e-300, 1e12, &settings->rate));
  TRY(entry_choice(key(config, "schedule"), "constant linear cosine inverse", &schedule));
  settings->schedule = (RateSchedule)schedule;
  if (window && word_index(window->value, "full") < 0)
    TRY(entry_int(window, 1, MOST_STEPS, &settings->window));
  return entry_int(key(config, "slide_every"), 1, 1 << 27, &settings->slide_every);
}

static Status read_natural(const Config *config, TrainSettings *settings) {
  TRY(entry_real(key(config, "smoothing"), 0, 1e9, &settings->smoothing));
  TRY(entry_real(key(config, "anchor"), 0, 1e9, &settings->anchor));
  TRY(entry_real(key(config, "attraction"), 0, 1, &settings->attraction));
  TRY(entry_real(key(config, "kick"), 0, 1, &settings->kick));
  TRY(entry_real(key(config, "ridge"), 0, 1e9, &settings->ridge));
  TRY(entry_int(key(config, "stride"), 1, MOST_STEPS, &settings->stride));
  TRY(entry_int(key(config, "refinements"), 0, 10000, &settings->refinements));
  return entry_int(key(config, "polish_iterations"), 1, 1000000, &settings->polish_iterations);
}

Status train_settings_read(const Config *config, TrainSettings *settings) {
  int optimizer = 0;
  TRY(entry_choice(key(config, "optimizer"), "natural sgd adam", &optimizer));
  *settings = (TrainSettings){.optimizer = (Optimizer)optimizer,
                              .steps = 1000,
                              .until = MOST_STEPS,
                              .chains = 32,
                              .fit_start = true,
                              .checkpoint_seconds = 5,
                              .rate = 0.05,
                              .smoothing = 300,
                              .anchor = 1,
                              .attraction = -1,  // Chosen once the number of conditions is known.
                              .ridge = 1e-6,
                              .stride = 1,
                              .refinements = 12,
                              .polish_iterations = 300};
  TRY(entry_int(key(config, "steps"), 1, 1 << 27, &settings->steps));
  TRY(entry_int(key(config, "until"), 1, MOST_STEPS, &settings->until));
  TRY(entry_switch(key(config, "fit_start"), &settings->fit_start));
  TRY(entry_real(key(config, "checkpoint_seconds"), 0, 1e9, &settings->checkpoint_seconds));
  TRY(read_sampling(config, settings));
  TRY(read_descent(config, settings));
  return read_natural(config, settings);
}

double schedule_factor(const TrainSettings *settings, int step) {
  const double fraction = (double)step / settings->steps;
  switch (settings->schedule) {
    case SCHEDULE_LINEAR:
      return 1 - fraction;
    case SCHEDULE_COSINE:
      return (1 + cos(M_PI * fraction)) / 2;
    case SCHEDULE_INVERSE:
      return 1 / (1 + 9 * fraction);
    default:
      return 1;
  }
}
