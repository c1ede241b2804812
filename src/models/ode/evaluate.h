// The moments of a Boltzmann machine along its paths, and how far longer chains move them.
#pragma once

#include "base/progress.h"
#include "boltzmann/sampler.h"
#include "report/moment_table.h"

Status sample_paths(Arena *arena, const Sampler *sampler, int chains, const Progress *progress,
                    MomentTable *table);
Status measure_drift(const Sampler *sampler, int chains, const Progress *progress,
                     MomentTable *table);
