// Runs a trainer to its end, with checkpoints.
#pragma once

#include "run/output.h"
#include "training/trainer.h"

// Fills in the record's starts and curve. `chains` are persistent chains, or NULL.
Status run_training(OutputFolder *output, Trainer *trainer, Store *chains, TrainingRecord *record);
