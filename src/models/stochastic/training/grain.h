// How coarse a law may be, in space and in time.
#pragma once

#include "models/stochastic/training/survey.h"
#include "models/stochastic/training/training.h"

// Plans the law at this side and stride. A stride of 0 takes the longest that the survey allows.
Status plan_at_grain(Arena *arena, const Training *training, const System *system,
                     const Survey *survey, Grain grain, LearnedLaw *learned);
// The next to try, as far as the user has left the choice to training.
Grain finer_grain(const Training *training, Grain grain, bool stride_first);
bool can_split(const Training *training, Grain grain);
