// Turns streamed lattices into the states of patches.
#include <string.h>

#include "base/host.h"
#include "base/ranks.h"
#include "models/stochastic/stochastic.h"

typedef struct {
  const StateShape *shape;
  const RunStates *states;
  const int *run_of;  // For each trajectory, or -1 if it is not kept.
} Observer;

static void visit(void *self, int trajectory, int frame, const int64_t *observables,
                  const uint8_t *lattice) {
  const Observer *observer = self;
  const StateShape *shape = observer->shape;
  const PatchGrid *grid = &observer->states->grid;
  if (observer->run_of[trajectory] < 0 || frame >= observer->states->frames) return;
  PatchValue *state = state_at(observer->states, observer->run_of[trajectory], frame);
  if (grid->patches.sites == 1 && !shape->tilts) {
    for (int s = 0; s < shape->species; s++) state[s].whole = (int32_t)observables[s];
    for (int k = shape->species; k < shape->species + shape->pairs; k++)
      state[k].real = (float)observables[k];
    return;
  }
  measure_lattice(shape, grid, frame == 0, lattice, state);
}

static Status choose_runs(StochasticModel *model, ObservedRuns *runs, int *run_of) {
  Model *base = &model->lattice.base;
  const DataLayout *layout = &runs->layout;
  RunStates *states = &runs->states;
  const double each = (double)sizeof(PatchValue) * (double)state_values(states) * states->frames;
  const double quota = fmax(1, floor(1e6 * config_real(&base->config, KEY_TRAIN_MEMORY) / each /
                                     layout->condition_count));
  ALLOCATE(base->arena, runs->first_run, layout->condition_count + 1);
  for (int c = 0; c < layout->condition_count; c++) {
    for (int t = 0; t < layout->conditions[c].trajectories; t++)
      run_of[layout->conditions[c].first_trajectory + t] = t < quota ? states->runs++ : -1;
    runs->first_run[c + 1] = states->runs;
  }
  if (states->runs < layout->trajectories)
    progress_note(&base->request->progress, "train.memory holds the patches of %d of the %d runs",
                  states->runs, layout->trajectories);
  TRY(require_memory(each * states->runs, "keeping the runs' patches"));
  ALLOCATE(base->arena, states->values, state_values(states) * states->frames * states->runs);
  return SDBM_OK;
}

Status observe_runs(StochasticModel *model, const DataSource *source, int frames, DataMoments *data,
                    ObservedRuns *runs) {
  SCOPED_ARENA(scratch);
  Model *base = &model->lattice.base;
  const StateShape *shape = &model->shape;
  const DataLayout *layout = &runs->layout;
  RunStates *states = &runs->states;
  int *run_of = NULL;
  *runs = (ObservedRuns){.layout = source->layout};
  *states = (RunStates){grid_of(model, &layout->geometry), 0, MIN(frames, layout->frames),
                        state_variables(shape), NULL};
  TRY(lattice_start_sampler(&model->lattice));
  Sampler sampler = model->lattice.sampler;
  sampler.geometry = layout->geometry;
  TRY(check_patch_size(&states->grid));
  ALLOCATE(&scratch, run_of, layout->trajectories);
  TRY(choose_runs(model, runs, run_of));
  Observer observer = {shape, states, run_of};
  const DataVisitor visitor = {visit, &observer, states->grid.patches.sites > 1 || shape->tilts};
  TRY(gather_moments(base->arena, source, &sampler,
                     (DataNeeds){.visitor = &visitor, .last_snapshot = states->frames - 1},
                     &base->request->progress, data));
  ranks_merge(states->values,
              (size_t)(state_values(states) * states->frames * states->runs) * sizeof(PatchValue));
  ALLOCATE(base->arena, runs->origins, layout->condition_count);
  for (int c = 0; c < layout->condition_count; c++)
    runs->origins[c] = (Origin){.states = state_at(states, runs->first_run[c], 0),
                                .count = runs->first_run[c + 1] - runs->first_run[c],
                                .spacing = state_values(states) * states->frames,
                                .layout = layout,
                                .first_trajectory = layout->conditions[c].first_trajectory};
  return SDBM_OK;
}
