// A run's output folder: who may write to it, its checkpoint, and its results.
#pragma once

#include "data/files.h"
#include "models/model_file.h"
#include "report/tables.h"
#include "run/request.h"

typedef struct {
  Arena *arena;
  Request *request;
  const char *command, *folder, *checkpoint;
  RunIdentity identity;
  bool resuming;
  H5File saved;
  uint64_t saved_data;
  FileSet files;
  cJSON *summary, *timings;
  double began, lap;
} OutputFolder;

// Refuses a folder that holds any run's results, unless --force or --resume allows it. Without
// --out the folder is named after `input`. `config` is needed only to resume.
Status output_begin(Arena *arena, Request *request, const char *command, const char *input,
                    const Config *config, OutputFolder *output);
// Records the seconds since the previous lap.
void output_lap(OutputFolder *output, const char *name);
// Refuses to resume on other data.
Status output_identify_data(OutputFolder *output, uint64_t digest);
Status run_checkpoint(OutputFolder *output, Trainer *trainer, Store *chains);
// Trains to the end, with checkpoints, and fills in what was learned. `chains` may be NULL.
Status run_training(OutputFolder *output, Trainer *trainer, Store *chains, TrainingRecord *record);

// Files are written by rank 0, and replace their predecessors in run_finish.
Status output_add_file(OutputFolder *output, const char *name, const Text *content);
// trajectory.csv and moments.csv, as far as the results have them.
Status output_add_tables(OutputFolder *output, const MomentTable *table);
Status run_add_model(OutputFolder *output, const Config *config, const Dynamics *dynamics,
                     const TrainingRecord *record);
Status output_finish(OutputFolder *output, const char *backend);

// For commands that only make tables. With --out these go to files; without it nothing is
// written, and the main table is the command's result.
Status output_begin_tables(Arena *arena, Request *request, const char *command,
                           OutputFolder *output);
Status output_deliver_tables(OutputFolder *output, const char *backend, const MomentTable *table,
                             void (*main_table)(const MomentTable *, Text *));
