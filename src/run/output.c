#include "run/output.h"

#include <math.h>
#include <string.h>

#include "base/host.h"
#include "base/ranks.h"

static const char *const RESULT_FILES[] = {"model.h5",    "data.h5",     "trajectory.csv",
                                           "moments.csv", "density.csv", "summary.json",
                                           "report.html"};
static const double USUAL_RESULT_BYTES = 4e5;

static Status name_folder(Run *run, const char *input) {
  run->folder = run->context->options[OPTION_OUT];
  if (run->folder) return SDBM_OK;
  const char *name = strrchr(input, '/') ? strrchr(input, '/') + 1 : input,
             *dot = strrchr(name, '.');
  const bool training = !strcmp(run->command, "train");
  FORMAT(run->arena, run->folder, "%.*s-%s%sresults",
         (int)(dot ? (size_t)(dot - name) : strlen(name)), name, training ? "" : run->command,
         training ? "" : "-");
  return SDBM_OK;
}

static Status open_checkpoint(Run *run) {
  RunIdentity saved;
  TRY(checkpoint_open(run->arena, run->checkpoint, &run->saved, &saved));
  run->saved_data = saved.data;
  if (saved.config == run->identity.config && saved.seed == run->identity.seed) return SDBM_OK;
  return BAD_INPUT("%s: cannot resume, because that run had a different %s", run->checkpoint,
                   saved.seed != run->identity.seed ? "seed" : "config");
}

static Status refuse_other_results(const Run *run) {
  const bool force = run->context->options[OPTION_FORCE];
  if (!force && !strcmp(run->command, "train") && path_exists(run->checkpoint))
    return BAD_INPUT(
        "%s holds an earlier run; continue it with --resume, replace it with --force, or choose "
        "another --out",
        run->folder);
  for (int i = 0; i < COUNT_OF(RESULT_FILES); i++) {
    char *path = NULL;
    FORMAT(run->arena, path, "%s/%s", run->folder, RESULT_FILES[i]);
    TRY(refuse_overwrite(path, force));
    if (is_folder(path)) return BAD_INPUT("%s: a folder is in the way of this result", path);
  }
  return SDBM_OK;
}

Status run_begin(Arena *arena, Context *context, const char *command, const char *input,
                 const Config *config, Run *run) {
  *run = (Run){.arena = arena,
               .context = context,
               .command = command,
               .identity = {config ? config_digest(config) : 0, context_seed(context), 0}};
  run->began = run->lap = clock_seconds();
  TRY(name_folder(run, input));
  FORMAT(arena, run->checkpoint, "%s/checkpoint.h5", run->folder);
  run->files = (FileSet){.arena = arena, .folder = run->folder};
  const bool resume = config && context->options[OPTION_RESUME];
  run->resuming = resume && path_exists(run->checkpoint);
  if (ranks_any(run->resuming) != run->resuming)
    return BAD_INPUT("%s: every rank must be able to read the checkpoint", run->checkpoint);
  if (run->resuming) TRY(open_checkpoint(run));
  if (sdbm_rank() == 0 && !run->resuming) TRY(refuse_other_results(run));
  if (sdbm_rank() == 0) TRY(prepare_folder(run->folder, USUAL_RESULT_BYTES));
  if (resume && !run->resuming)
    progress_note(&context->progress,
                  "there is no checkpoint in %s, so training starts from the beginning",
                  run->folder);

  char *seed = NULL;
  FORMAT(arena, seed, "%llu", (unsigned long long)run->identity.seed);  // A double would round it.
  TRY(json_create(arena, &run->summary));
  cJSON_AddStringToObject(run->summary, "command", command);
  cJSON_AddRawToObject(run->summary, "seed", seed);
  run->timings = cJSON_AddObjectToObject(run->summary, "timings");
  return SDBM_OK;
}

void run_lap(Run *run, const char *name) {
  const double now = clock_seconds();
  cJSON_AddNumberToObject(run->timings, name, round(1e3 * (now - run->lap)) / 1e3);
  run->lap = now;
}

Status run_identify_data(Run *run, uint64_t digest) {
  run->identity.data = digest;
  if (!run->resuming || digest == run->saved_data) return SDBM_OK;
  return BAD_INPUT("%s: cannot resume, because that run had different data", run->checkpoint);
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

Status run_checkpoint(Run *run, Trainer *trainer, Store *chains) {
  SCOPED_ARENA(arena);
  SCOPED_TEXT(image);
  Text states = {NULL, 0, 0, false};
  TRY(gather_chains(&arena, chains, &states));
  if (sdbm_rank() != 0) return SDBM_OK;
  TRY(checkpoint_image(&run->identity, trainer, &states, &image));
  return write_whole_file(run->checkpoint, &image);
}

static Status restore(Run *run, Trainer *trainer, Store *chains) {
  SCOPED_ARENA(arena);
  uint8_t *states = NULL;
  const int64_t size = chains ? chains->size : 0;
  ALLOCATE(&arena, states, size);
  TRY(checkpoint_restore(&run->saved, trainer, states, size));
  progress_note(&run->context->progress, "resuming after step %.0f", trainer->state.steps);
  if (!chains) return SDBM_OK;
  const Objective *objective = trainer->problem.objective;
  const int64_t point_bytes = objective->persistent_bytes;
  for (int64_t point = 0; point < size / point_bytes; point++)
    if (point % rank_count() != sdbm_rank())
      memset(states + point * point_bytes, 0, (size_t)point_bytes);
  return store_write(chains, 0, states, size);
}

static Status record_training(Run *run, const Trainer *trainer, Learned *learned) {
  const TrainerState *state = &trainer->state;
  *learned = (Learned){.seed = trainer->seed,
                       .until = trainer->until,
                       .parameters = trainer->problem.objective->parameters,
                       .starts = trainer->starts};
  ALLOCATE(run->arena, learned->curve, 2 * CURVE_POINTS);
  for (double *point = learned->curve, steps = 0;
       learned->curve_points < CURVE_POINTS && state->curve_counts[learned->curve_points] > 0;
       point += 2) {
    const int k = learned->curve_points++;
    point[0] = steps += state->curve_counts[k];
    point[1] = state->curve_sums[k] / state->curve_counts[k];
  }
  cJSON_AddNumberToObject(run->summary, "optimisation_steps", state->steps);
  return SDBM_OK;
}

Status run_training(Run *run, Trainer *trainer, Store *chains, Learned *learned) {
  const Progress *progress = &run->context->progress;
  TRY(trainer_prepare(trainer));
  TRY(run->resuming ? restore(run, trainer, chains) : trainer_begin(trainer, progress));
  double due = 0;
  while (!trainer_done(trainer)) {
    const Status status =
        progress_update(progress, trainer_stage_name(trainer), trainer_stage_progress(trainer));
    if (status != SDBM_OK || ranks_any(clock_seconds() >= due)) {
      TRY(run_checkpoint(run, trainer, chains));
      due = clock_seconds() + trainer->problem.settings->checkpoint_seconds;
    }
    if (status != SDBM_OK) {
      set_error("stopped; continue with --resume from %s", run->checkpoint);
      return status;
    }
    TRY(trainer_step(trainer));
  }
  TRY(run_checkpoint(run, trainer, chains));
  if (!trainer_follows_path(trainer))
    progress_note(progress,
                  "warning: the equation cannot follow the fitted path, which may cross itself; "
                  "try smaller cells, "
                  "more arguments or a higher degree in [dynamics]");
  return record_training(run, trainer, learned);
}

Status run_add_file(Run *run, const char *name, const Text *content) {
  return sdbm_rank() == 0 && run->folder ? file_set_add(&run->files, name, content) : SDBM_OK;
}

Status run_add_tables(Run *run, const Results *results) {
  SCOPED_TEXT(trajectory);
  SCOPED_TEXT(moments);
  if (results->path) {
    trajectory_csv(results, &trajectory);
    TRY(run_add_file(run, "trajectory.csv", &trajectory));
  }
  moments_csv(results, &moments);
  return run_add_file(run, "moments.csv", &moments);
}

Status run_add_model(Run *run, const Config *config, const Dynamics *dynamics,
                     const Learned *learned) {
  SCOPED_TEXT(image);
  TRY(model_file_image(config, dynamics, learned, &image));
  return run_add_file(run, "model.h5", &image);
}

Status run_finish(Run *run, const char *backend) {
  SCOPED_TEXT(json);
  run->lap = run->began;
  run_lap(run, "total");
  cJSON_AddStringToObject(run->summary, "backend", backend);
  cJSON_AddNumberToObject(run->summary, "threads", context_threads(run->context));
  cJSON_AddNumberToObject(run->summary, "ranks", rank_count());
  TRY(json_print(run->summary, &json));
  TRY(run_add_file(run, "summary.json", &json));
  TRY(text_status(&run->context->result));
  return file_set_commit(&run->files);
}

Status run_begin_tables(Arena *arena, Context *context, const char *command, Run *run) {
  *run = (Run){.arena = arena, .context = context};
  return context->options[OPTION_OUT] ? run_begin(arena, context, command, "", NULL, run) : SDBM_OK;
}

Status run_deliver_tables(Run *run, const char *backend, const Results *results,
                          void (*main_table)(const Results *, Text *)) {
  Text *result = &run->context->result;
  if (!run->folder) {
    main_table(results, result);
    return text_status(result);
  }
  TRY(run_add_tables(run, results));
  text_printf(result, "Parameters: %s/trajectory.csv\nMoments: %s/moments.csv\n", run->folder,
              run->folder);
  return run_finish(run, backend);
}
