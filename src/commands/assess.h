// Judges a lattice model against data, and writes the tables and the report.
#pragma once

#include "commands/experiment.h"
#include "run/output.h"

// Covers the steps that the model was trained on, or those that evaluate.until asks for.
Status assess_model(OutputFolder *output, const Experiment *experiment, const Sampler *sampler,
                    const DataMoments *data, const double *starts);
