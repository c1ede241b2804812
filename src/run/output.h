// A run's output folder: who may write to it, its checkpoint, and its results.
#pragma once

#include "data/files.h"
#include "models/model_file.h"
#include "report/tables.h"
#include "run/request.h"

typedef struct {
  Arena *arena;
  Context *context;
  const char *command, *folder, *checkpoint;
  RunIdentity identity;
  bool resuming;
  H5File saved;
  uint64_t saved_data;
  FileSet files;
  cJSON *summary, *timings;
  double began, lap;
} Run;

// Refuses a folder that holds any run's results, unless --force or --resume allows it. Without
// --out the folder is named after `input`. `config` is needed only to resume.
Status run_begin(Arena *arena, Context *context, const char *command, const char *input,
                 const Config *config, Run *run);
// Records the seconds since the previous lap.
void run_lap(Run *run, const char *name);
// Refuses to resume on other data.
Status run_identify_data(Run *run, uint64_t digest);
Status run_checkpoint(Run *run, Trainer *trainer, Store *chains);
// Trains to the end, with checkpoints, and fills in what was learned. `chains` may be NULL.
Status run_training(Run *run, Trainer *trainer, Store *chains, Learned *learned);

// Files are written by rank 0, and replace their predecessors in run_finish.
Status run_add_file(Run *run, const char *name, const Text *content);
// trajectory.csv and moments.csv, as far as the results have them.
Status run_add_tables(Run *run, const Results *results);
Status run_add_model(Run *run, const Config *config, const Dynamics *dynamics,
                     const Learned *learned);
Status run_finish(Run *run, const char *backend);

// For commands that only make tables. With --out these go to files; without it nothing is
// written, and the main table is the command's result.
Status run_begin_tables(Arena *arena, Context *context, const char *command, Run *run);
Status run_deliver_tables(Run *run, const char *backend, const Results *results,
                          void (*main_table)(const Results *, Text *));
