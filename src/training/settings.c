#include "training/settings.h"

#include <math.h>

Status train_settings_read(const Config *config, TrainSettings *settings) {
  *settings =
      (TrainSettings){.optimizer = (Optimizer)config_int(config, KEY_TRAIN_OPTIMIZER),
                      .steps = config_int(config, KEY_TRAIN_STEPS),
                      .chains = config_int(config, KEY_TRAIN_CHAINS),
                      .batch = config_int(config, KEY_TRAIN_BATCH),
                      .asleep = (Asleep)config_int(config, KEY_TRAIN_ASLEEP),
                      .asleep_sweeps = config_int(config, KEY_TRAIN_ASLEEP_SWEEPS),
                      .fit_start = config_int(config, KEY_TRAIN_FIT_START),
                      .conservation = config_real(config, KEY_TRAIN_CONSERVATION),
                      .memory_bytes = 1e6 * config_real(config, KEY_TRAIN_MEMORY),
                      .checkpoint_seconds = config_real(config, KEY_TRAIN_CHECKPOINT_SECONDS),
                      .rate = config_real(config, KEY_TRAIN_RATE),
                      .schedule = (RateSchedule)config_int(config, KEY_TRAIN_SCHEDULE),
                      .window = config_int(config, KEY_TRAIN_WINDOW),
                      .slide_every = config_int(config, KEY_TRAIN_SLIDE_EVERY),
                      .smoothing = config_real(config, KEY_TRAIN_SMOOTHING),
                      .anchor = config_real(config, KEY_TRAIN_ANCHOR),
                      // If not given, it is chosen once the number of conditions is known.
                      .attraction = entry_number(config_find(config, KEY_TRAIN_ATTRACTION), -1),
                      .kick = config_real(config, KEY_TRAIN_KICK),
                      .ridge = config_real(config, KEY_TRAIN_RIDGE),
                      .stride = config_int(config, KEY_TRAIN_STRIDE),
                      .refinements = config_int(config, KEY_TRAIN_REFINEMENTS),
                      .polish_iterations = config_int(config, KEY_TRAIN_POLISH_ITERATIONS)};
  if (settings->optimizer != OPTIMIZER_NATURAL || settings->chains > 1) return SDBM_OK;
  const Entry *chains = config_find(config, KEY_TRAIN_CHAINS);
  return BAD_ENTRY(chains, "the natural gradient needs at least 2");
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

void advise_on_training(const TrainSettings *settings, Text *text) {
  text_printf(text, settings->optimizer == OPTIMIZER_NATURAL
                        ? " Try more arguments, a smaller cell or a higher degree in [dynamics], "
                          "more conditions, or train.kick = 0.03."
                        : " Try more train.steps or another train.rate, or train.optimizer = "
                          "natural, which needs no rate.");
}
