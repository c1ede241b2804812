// Fills in results for a lattice model: its moments along its paths, baselines, and how far to
// trust it.
#pragma once

#include "numerics/ode.h"
#include "report/moment_table.h"
#include "system/data_moments.h"

enum { DRIFT_FACTOR = 20 };

// Describes the model's observables and parameters, for `frames` steps of the given conditions.
Status results_create(Arena *arena, const Boltzmann *model, const Condition *conditions, int count,
                      int frames, double dt, MomentTable *table);
// Copies the data of the results' steps, and works out the baselines.
Status results_add_data(Arena *arena, const DataMoments *data, const Boltzmann *model,
                        const System *system, MomentTable *table);
Status results_solve(Arena *arena, const Dynamics *dynamics, const double *starts,
                     MomentTable *table);
Status results_sample(Arena *arena, const Sampler *sampler, int chains, const Progress *progress,
                      MomentTable *table);
Status results_drift(const Sampler *sampler, int chains, const Progress *progress,
                     MomentTable *table);

// The first step at which a path is more than half a cell from all the paths of training, or -1.
// `seen` holds `seen_count` states.
int first_unseen_step(const Flow *flow, const double *seen, int64_t seen_count, const double *path,
                      int frames);
