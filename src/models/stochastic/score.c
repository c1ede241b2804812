// Long runs of a law, from states of held-out runs, against what those runs went on to do.
#include <string.h>

#include "models/stochastic/fit.h"

enum { COPIES = 8, HORIZONS = 3, LONGEST_HORIZON = 160, PATCH_STEPS = 1000000 };

typedef struct {
  int cases, starts;  // Each held-out run gives `starts` cases.
  int horizon;
} Trial;

static int case_frame(const Fitting *fitting, const Trial *trial, int index) {
  return (int)((int64_t)(fitting->states->frames - 1 - trial->horizon) * (index % trial->starts) /
               MAX(trial->starts - 1, 1));
}

static const PatchValue *case_state(const Fitting *fitting, const Trial *trial, int index,
                                    int later) {
  return state_at(fitting->states, fitting->runs[HELD_OUT][index / trial->starts],
                  case_frame(fitting, trial, index) + later);
}

// The continuous ranked probability score, unbiased for a few copies. It is lowest for the right
// distribution, and a runaway costs only in proportion.
static double ranked_score(const PatchValue *copies, int64_t stride, int32_t truth) {
  double miss = 0, spread = 0;
  for (int i = 0; i < COPIES; i++) {
    miss += fabs((double)copies[i * stride].whole - truth);
    for (int j = 0; j < i; j++)
      spread += fabs((double)copies[i * stride].whole - copies[j * stride].whole);
  }
  return miss / COPIES - spread / (COPIES * (COPIES - 1));
}

// Each species is measured against how far it has moved.
static void add_losses(const Fitting *fitting, const Trial *trial, const PatchValue *forecasts,
                       int step, double *losses) {
  const int species = fitting->context.learned->law.species;
  const int64_t patches = fitting->states->grid.patches.sites, size = state_values(fitting->states);
  for (int s = 0; s < species; s++) {
    double moved = 0.5 * (double)patches * trial->cases;
    for (int64_t i = 0; i < trial->cases * patches; i++)
      moved += fabs(
          (double)case_state(fitting, trial, (int)(i / patches), step)[s * patches + i % patches]
              .whole -
          case_state(fitting, trial, (int)(i / patches), 0)[s * patches + i % patches].whole);
    for (int index = 0; index < trial->cases; index++)
      for (int64_t at = s * patches; at < (s + 1) * patches; at++)
        losses[index / trial->starts] +=
            ranked_score(forecasts + index * size * COPIES + at, size,
                         case_state(fitting, trial, index, step)[at].whole) *
            fitting->run_counts[HELD_OUT] / (moved * species * HORIZONS);
  }
}

Status score_law(const Fitting *fitting, const LearnedLaw *learned, double *losses) {
  SCOPED_ARENA(arena);
  const RunStates *states = fitting->states;
  const int64_t size = state_values(states);
  Trial trial = {.horizon = MAX(1, MIN((states->frames - 1) / 2, LONGEST_HORIZON))};
  const int affordable =
                (int)MAX(4, PATCH_STEPS / (COPIES * trial.horizon * states->grid.patches.sites)),
            runs = MIN(fitting->run_counts[HELD_OUT], affordable);
  trial.starts = MAX(1, MIN(MIN(affordable / runs, 8), states->frames - trial.horizon));
  trial.cases = runs * trial.starts;
  PatchValue *copies = NULL;
  ALLOCATE(&arena, copies, trial.cases * size * COPIES);
  for (int i = 0; i < trial.cases * COPIES; i++)
    memcpy(copies + i * size, case_state(fitting, &trial, i / COPIES, 0),
           (size_t)size * sizeof *copies);
  Forecaster forecaster = fitting->forecaster;
  Ensemble ensemble;
  forecaster.learned = learned;
  TRY(ensemble_open(&arena, &forecaster, 0, trial.cases * COPIES, copies, &ensemble));
  memset(losses, 0, (size_t)fitting->run_counts[HELD_OUT] * sizeof *losses);
  for (int level = HORIZONS - 1; level >= 0; level--) {
    const int step = MAX(trial.horizon >> level, 1);
    TRY(ensemble_advance(&ensemble, step - ensemble.step, NULL));
    TRY(ensemble_read(&ensemble, learned->law.species, copies));
    add_losses(fitting, &trial, copies, step, losses);
  }
  return SDBM_OK;
}
