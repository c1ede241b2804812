// What the user is told of a learned ODE's solutions.
#pragma once

#include "report/page.h"
#include "run/output.h"
#include "training/parameters.h"

// Warns when a path leaves the region of training, and adds the warning to `copy` if given.
Status note_if_unseen(const Progress *progress, const Dynamics *dynamics,
                      const TrainingRecord *record, const MomentTable *table, Text *copy);
Status page_parameters(Text *html, const MomentTable *table, const Dynamics *dynamics,
                       const ParameterSettings *parameters);
