// Runs a trainer to its end, with checkpoints.

#include <string.h>

#include "base/host.h"
#include "base/ranks.h"
#include "training/flow_file.h"
#include "training/trainer.h"

typedef struct {
  Trainer *trainer;
  Store *chains;
} Checkpoint;

static Status store(const H5File *file, void *state) {
  const Checkpoint *saved = state;
  StateArray arrays[STATE_ARRAYS];
  TRY(trainer_state(saved->trainer, arrays));
  TRY(flow_store(file, saved->trainer->dynamics->flow));
  for (int a = 0; a < STATE_ARRAYS; a++)
    TRY(h5_put_array(file, arrays[a].name, H5T_NATIVE_DOUBLE, arrays[a].count, 1,
                     arrays[a].values));
  const int64_t size = saved->chains ? saved->chains->size : 0;
  uint8_t *states = NULL;
  ALLOCATE(file->arena, states, size);
  if (size) TRY(store_read(saved->chains, 0, states, size));
  ranks_merge(states, (size_t)size);  // Each persistent chain is zero on all ranks but one.
  return h5_put_array(file, "chains", H5T_NATIVE_UINT8, size, 1, states);
}

static Status restore(OutputFolder *output, Trainer *trainer, Store *chains) {
  SCOPED_ARENA(arena);
  uint8_t *states = NULL;
  const int64_t size = chains ? chains->size : 0;
  ALLOCATE(&arena, states, size);
  const H5File *file = &output->saved;
  StateArray arrays[STATE_ARRAYS];
  TRY(flow_load(trainer->arena, file, &trainer->dynamics->flow));
  TRY(trainer_state(trainer, arrays));
  for (int a = 0; a < STATE_ARRAYS; a++)
    TRY(h5_get_array(file, arrays[a].name, H5T_NATIVE_DOUBLE, arrays[a].count, arrays[a].values));
  if (!trainer_state_is_sound(trainer)) return h5_damaged(file, "state");
  TRY(h5_get_array(file, "chains", H5T_NATIVE_UINT8, size, states));
  for (int64_t i = 0; i < size; i++)
    if (states[i] > MAX_SPECIES) return h5_damaged(file, "chains");
  progress_note(&output->request->progress, "resuming after step %.0f", trainer->state.steps);
  if (!chains) return SDBM_OK;
  const Objective *objective = trainer->problem.objective;
  const int64_t point_bytes = objective->persistent_bytes;
  for (int64_t point = 0; point < size / point_bytes; point++)
    if (point % rank_count() != sdbm_rank())
      memset(states + point * point_bytes, 0, (size_t)point_bytes);
  return store_write(chains, 0, states, size);
}

static Status record_training(OutputFolder *output, const Trainer *trainer,
                              TrainingRecord *record) {
  const TrainerState *state = &trainer->state;
  record->starts = trainer->starts;
  ALLOCATE(output->arena, record->curve, 2 * CURVE_POINTS);
  for (double *point = record->curve, steps = 0;
       record->curve_points < CURVE_POINTS && state->curve_counts[record->curve_points] > 0;
       point += 2) {
    const int k = record->curve_points++;
    point[0] = steps += state->curve_counts[k];
    point[1] = state->curve_sums[k] / state->curve_counts[k];
  }
  cJSON_AddNumberToObject(output->summary, "optimisation_steps", state->steps);
  return SDBM_OK;
}

Status run_training(OutputFolder *output, Problem problem, Dynamics *dynamics, Store *chains,
                    TrainingRecord *record) {
  const Progress *progress = &output->request->progress;
  Trainer *trainer = &(Trainer){.arena = output->arena, .problem = problem, .dynamics = dynamics};
  trainer->seed = record->seed;
  trainer->threads = request_threads(output->request);
  trainer->until = record->until;
  TRY(trainer_prepare(trainer));
  TRY(output->resuming ? restore(output, trainer, chains) : trainer_begin(trainer, progress));
  double due = 0;
  while (!trainer_done(trainer)) {
    const Status status =
        progress_update(progress, trainer_stage_name(trainer), trainer_stage_progress(trainer));
    if (status != SDBM_OK || ranks_any(clock_seconds() >= due)) {
      TRY(output_checkpoint(output, store, &(Checkpoint){trainer, chains}));
      due = clock_seconds() + trainer->problem.settings->checkpoint_seconds;
    }
    if (status != SDBM_OK) {
      set_error("stopped; continue with --resume from %s", output->checkpoint);
      return status;
    }
    TRY(trainer_step(trainer));
  }
  TRY(output_checkpoint(output, store, &(Checkpoint){trainer, chains}));
  if (!trainer_follows_path(trainer))
    progress_note(progress,
                  "warning: the equation cannot follow the fitted path, which may cross itself; "
                  "try smaller cells, "
                  "more arguments or a higher degree in [dynamics]");
  return record_training(output, trainer, record);
}
