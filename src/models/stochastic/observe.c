// Turns streamed lattices into the states of patches.
#include <string.h>

#include "base/host.h"
#include "base/ranks.h"
#include "models/stochastic/stochastic.h"

typedef struct {
  const Law *law;
  const RunStates *states;
  const int *run_of;  // For each trajectory, or -1 if it is not kept.
} Observer;

static void visit(void *self, int trajectory, int frame, const int64_t *observables,
                  const uint8_t *lattice) {
  const Observer *observer = self;
  const Law *law = observer->law;
  const PatchGrid *grid = &observer->states->grid;
  if (observer->run_of[trajectory] < 0 || frame >= observer->states->frames) return;
  PatchValue *state = state_at(observer->states, observer->run_of[trajectory], frame);
  if (grid->patches.sites == 1) {
    for (int s = 0; s < law->species; s++) state[s].whole = (int32_t)observables[s];
    for (int k = law->species; k < law->species + law->pairs; k++)
      state[k].real = (float)observables[k];
    return;
  }
  for (int64_t patch = 0; patch < grid->patches.sites; patch++)
    measure_patch(law, grid, point_of(&grid->patches, patch), lattice, state + patch,
                  grid->patches.sites);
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

// Adds the memories and the inputs.
static Status complete_run(const StochasticModel *model, const ObservedRuns *runs, int run,
                           int trajectory) {
  const RunStates *states = &runs->states;
  const Law *law = &model->learned.law;
  const int64_t inputs = law->inputs * states->grid.patches.sites,
                own = state_values(states) - inputs;
  double values[MAX_RANGES];
  TRY(choose_ranges(model, &runs->layout, trajectory, (uint32_t)run, values));
  TRY(set_inputs(model, &states->grid, values, state_at(states, run, 0)));
  for (int frame = 0; frame < states->frames; frame++) {
    PatchValue *state = state_at(states, run, frame);
    remember_pairs(law, &states->grid, frame ? state_at(states, run, frame - 1) : NULL, state);
    if (frame) memcpy(state + own, state_at(states, run, 0) + own, (size_t)inputs * sizeof *state);
  }
  return SDBM_OK;
}

Status observe_runs(StochasticModel *model, const DataSource *source, int frames, DataMoments *data,
                    ObservedRuns *runs) {
  SCOPED_ARENA(scratch);
  Model *base = &model->lattice.base;
  const Law *law = &model->learned.law;
  const DataLayout *layout = &runs->layout;
  RunStates *states = &runs->states;
  int *run_of = NULL;
  *runs = (ObservedRuns){.layout = source->layout};
  *states = (RunStates){grid_of(model, &layout->geometry), 0, MIN(frames, layout->frames),
                        law_variables(law), NULL};
  TRY(lattice_start_sampler(&model->lattice));
  Sampler sampler = model->lattice.sampler;
  sampler.geometry = layout->geometry;
  TRY(ensemble_check(&(Forecaster){.learned = &model->learned, .grid = states->grid}, 1));
  ALLOCATE(&scratch, run_of, layout->trajectories);
  TRY(choose_runs(model, runs, run_of));
  Observer observer = {law, states, run_of};
  const DataVisitor visitor = {visit, &observer, states->grid.patches.sites > 1};
  TRY(gather_moments(base->arena, source, &sampler,
                     (DataNeeds){.visitor = &visitor, .last_snapshot = states->frames - 1},
                     &base->request->progress, data));
  ranks_merge(states->values,
              (size_t)(state_values(states) * states->frames * states->runs) * sizeof(PatchValue));
  for (int t = 0; t < layout->trajectories; t++)
    if (run_of[t] >= 0) TRY(complete_run(model, runs, run_of[t], t));
  ALLOCATE(base->arena, runs->origins, layout->condition_count);
  for (int c = 0; c < layout->condition_count; c++)
    runs->origins[c] = (Origin){.states = state_at(states, runs->first_run[c], 0),
                                .count = runs->first_run[c + 1] - runs->first_run[c],
                                .spacing = state_values(states) * states->frames,
                                .layout = layout,
                                .first_trajectory = layout->conditions[c].first_trajectory};
  return SDBM_OK;
}
