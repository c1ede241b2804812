// model.h5 and checkpoint.h5. docs/formats.md describes them.
#pragma once

#include "data/h5.h"
#include "training/trainer.h"

enum { MODEL_FORMAT_VERSION = 1, CHECKPOINT_FORMAT_VERSION = 1 };

// What training found, beside the flow.
typedef struct {
  uint64_t seed;
  int sweeps, until;
  int conditions, parameters, observables;
  int *tests;       // 1 for each condition of the test split.
  double *starts;   // [condition][parameter]
  double *initial;  // [condition][mean, standard error][observable]: the data at step 0.
  int curve_points;
  double *curve;  // [point][step, moment difference]
} TrainingRecord;

Status model_file_image(const Config *config, const Dynamics *dynamics,
                        const TrainingRecord *record, Text *image);
// Opens the file and parses its config, with further overrides after the stored ones.
Status model_file_open(Arena *arena, const char *path, Words overrides, H5File *file,
                       Config *config);
// `learned` gives the number of parameters and observables to expect. The stored flow and
// substeps replace those in `dynamics`.
Status model_file_read(Arena *arena, const H5File *file, Dynamics *dynamics,
                       TrainingRecord *record);

// What a checkpoint must share with the run that resumes it.
typedef struct {
  uint64_t config, seed, data;
} RunIdentity;

// `chains` is the state of persistent chains, or empty. Without a trainer, the checkpoint only
// says whose run the folder holds.
Status checkpoint_image(const RunIdentity *identity, Trainer *trainer, const Text *chains,
                        Text *image);
Status checkpoint_open(Arena *arena, const char *path, H5File *file, RunIdentity *identity);
Status checkpoint_restore(const H5File *file, Trainer *trainer, uint8_t *chains,
                          int64_t chain_bytes);
