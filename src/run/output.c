#include "run/output.h"

#include <math.h>
#include <string.h>

#include "base/host.h"
#include "base/ranks.h"

static const char *const RESULT_FILES[] = {"model.h5",    "data.h5",     "trajectory.csv",
                                           "moments.csv", "density.csv", "summary.json",
                                           "report.html"};
static const double USUAL_RESULT_BYTES = 4e5;

static Status name_folder(OutputFolder *output, const char *input) {
  output->folder = output->request->options[OPTION_OUT];
  if (output->folder) return SDBM_OK;
  const char *name = strrchr(input, '/') ? strrchr(input, '/') + 1 : input,
             *dot = strrchr(name, '.');
  const bool training = !strcmp(output->command, "train");
  FORMAT(output->arena, output->folder, "%.*s-%s%sresults",
         (int)(dot ? (size_t)(dot - name) : strlen(name)), name, training ? "" : output->command,
         training ? "" : "-");
  return SDBM_OK;
}

static Status open_checkpoint(OutputFolder *output) {
  RunIdentity saved;
  TRY(checkpoint_open(output->arena, output->checkpoint, &output->saved, &saved));
  output->saved_data = saved.data;
  if (saved.config == output->identity.config && saved.seed == output->identity.seed)
    return SDBM_OK;
  return BAD_INPUT("%s: cannot resume, because that run had a different %s", output->checkpoint,
                   saved.seed != output->identity.seed ? "seed" : "config");
}

static Status refuse_other_results(const OutputFolder *output) {
  const bool force = output->request->options[OPTION_FORCE];
  if (!force && !strcmp(output->command, "train") && path_exists(output->checkpoint))
    return BAD_INPUT(
        "%s holds an earlier run; continue it with --resume, replace it with --force, or choose "
        "another --out",
        output->folder);
  for (int i = 0; i < COUNT_OF(RESULT_FILES); i++) {
    char *path = NULL;
    FORMAT(output->arena, path, "%s/%s", output->folder, RESULT_FILES[i]);
    TRY(refuse_overwrite(path, force));
    if (is_folder(path)) return BAD_INPUT("%s: a folder is in the way of this result", path);
  }
  return SDBM_OK;
}

Status output_begin(Arena *arena, Request *request, const char *command, const char *input,
                    const Config *config, OutputFolder *output) {
  *output =
      (OutputFolder){.arena = arena,
                     .request = request,
                     .command = command,
                     .identity = {config ? config_digest(config) : 0, request_seed(request), 0}};
  output->began = output->lap = clock_seconds();
  TRY(name_folder(output, input));
  FORMAT(arena, output->checkpoint, "%s/checkpoint.h5", output->folder);
  output->files = (FileSet){.arena = arena, .folder = output->folder};
  const bool resume = config && request->options[OPTION_RESUME];
  output->resuming = resume && path_exists(output->checkpoint);
  if (ranks_any(output->resuming) != output->resuming)
    return BAD_INPUT("%s: every rank must be able to read the checkpoint", output->checkpoint);
  if (output->resuming) TRY(open_checkpoint(output));
  if (sdbm_rank() == 0 && !output->resuming) TRY(refuse_other_results(output));
  if (sdbm_rank() == 0) TRY(prepare_folder(output->folder, USUAL_RESULT_BYTES));
  if (resume && !output->resuming)
    progress_note(&request->progress,
                  "there is no checkpoint in %s, so training starts from the beginning",
                  output->folder);

  char *seed = NULL;
  FORMAT(arena, seed, "%llu",
         (unsigned long long)output->identity.seed);  // A double would round it.
  TRY(json_create(arena, &output->summary));
  cJSON_AddStringToObject(output->summary, "command", command);
  cJSON_AddRawToObject(output->summary, "seed", seed);
  output->timings = cJSON_AddObjectToObject(output->summary, "timings");
  return SDBM_OK;
}

void output_lap(OutputFolder *output, const char *name) {
  const double now = clock_seconds();
  cJSON_AddNumberToObject(output->timings, name, round(1e3 * (now - output->lap)) / 1e3);
  output->lap = now;
}

Status output_identify_data(OutputFolder *output, uint64_t digest) {
  output->identity.data = digest;
  if (!output->resuming || digest == output->saved_data) return SDBM_OK;
  return BAD_INPUT("%s: cannot resume, because that run had different data", output->checkpoint);
}

// Each persistent chain lives on one rank, and is zero on the others.
static Status gather_chains(Arena *arena, const Store *chains, Text *bytes) {
  if (!chains) return SDBM_OK;
  ALLOCATE(arena, bytes->bytes, chains->size);
  bytes->length = (size_t)chains->size;
  TRY(store_read(chains, 0, bytes->bytes, chains->size));
  ranks_merge(bytes->bytes, bytes->length);
  return SDBM_OK;
}

Status run_checkpoint(OutputFolder *output, Trainer *trainer, Store *chains) {
  SCOPED_ARENA(arena);
  SCOPED_TEXT(image);
  Text states = {NULL, 0, 0, false};
  TRY(gather_chains(&arena, chains, &states));
  if (sdbm_rank() != 0) return SDBM_OK;
  TRY(checkpoint_image(&output->identity, trainer, &states, &image));
  return write_whole_file(output->checkpoint, &image);
}

static Status restore(OutputFolder *output, Trainer *trainer, Store *chains) {
  SCOPED_ARENA(arena);
  uint8_t *states = NULL;
  const int64_t size = chains ? chains->size : 0;
  ALLOCATE(&arena, states, size);
  TRY(checkpoint_restore(&output->saved, trainer, states, size));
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
  *record = (TrainingRecord){.seed = trainer->seed,
                             .until = trainer->until,
                             .parameters = trainer->problem.objective->parameters,
                             .starts = trainer->starts};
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

Status run_training(OutputFolder *output, Trainer *trainer, Store *chains, TrainingRecord *record) {
  const Progress *progress = &output->request->progress;
  TRY(trainer_prepare(trainer));
  TRY(output->resuming ? restore(output, trainer, chains) : trainer_begin(trainer, progress));
  double due = 0;
  while (!trainer_done(trainer)) {
    const Status status =
        progress_update(progress, trainer_stage_name(trainer), trainer_stage_progress(trainer));
    if (status != SDBM_OK || ranks_any(clock_seconds() >= due)) {
      TRY(run_checkpoint(output, trainer, chains));
      due = clock_seconds() + trainer->problem.settings->checkpoint_seconds;
    }
    if (status != SDBM_OK) {
      set_error("stopped; continue with --resume from %s", output->checkpoint);
      return status;
    }
    TRY(trainer_step(trainer));
  }
  TRY(run_checkpoint(output, trainer, chains));
  if (!trainer_follows_path(trainer))
    progress_note(progress,
                  "warning: the equation cannot follow the fitted path, which may cross itself; "
                  "try smaller cells, "
                  "more arguments or a higher degree in [dynamics]");
  return record_training(output, trainer, record);
}

Status output_add_file(OutputFolder *output, const char *name, const Text *content) {
  return sdbm_rank() == 0 && output->folder ? file_set_add(&output->files, name, content) : SDBM_OK;
}

Status output_add_tables(OutputFolder *output, const MomentTable *table) {
  SCOPED_TEXT(trajectory);
  SCOPED_TEXT(moments);
  if (table->path) {
    trajectory_csv(table, &trajectory);
    TRY(output_add_file(output, "trajectory.csv", &trajectory));
  }
  moments_csv(table, &moments);
  return output_add_file(output, "moments.csv", &moments);
}

Status run_add_model(OutputFolder *output, const Config *config, const Dynamics *dynamics,
                     const TrainingRecord *record) {
  SCOPED_TEXT(image);
  TRY(model_file_image(config, dynamics, record, &image));
  return output_add_file(output, "model.h5", &image);
}

Status output_finish(OutputFolder *output, const char *backend) {
  SCOPED_TEXT(json);
  output->lap = output->began;
  output_lap(output, "total");
  cJSON_AddStringToObject(output->summary, "backend", backend);
  cJSON_AddNumberToObject(output->summary, "threads", request_threads(output->request));
  cJSON_AddNumberToObject(output->summary, "ranks", rank_count());
  TRY(json_print(output->summary, &json));
  TRY(output_add_file(output, "summary.json", &json));
  TRY(text_status(&output->request->result));
  return file_set_commit(&output->files);
}

Status output_begin_tables(Arena *arena, Request *request, const char *command,
                           OutputFolder *output) {
  *output = (OutputFolder){.arena = arena, .request = request};
  return request->options[OPTION_OUT] ? output_begin(arena, request, command, "", NULL, output)
                                      : SDBM_OK;
}

Status output_deliver_tables(OutputFolder *output, const char *backend, const MomentTable *table,
                             void (*main_table)(const MomentTable *, Text *)) {
  Text *result = &output->request->result;
  if (!output->folder) {
    main_table(table, result);
    return text_status(result);
  }
  TRY(output_add_tables(output, table));
  text_printf(result, "Parameters: %s/trajectory.csv\nMoments: %s/moments.csv\n", output->folder,
              output->folder);
  return output_finish(output, backend);
}
