#include <string.h>

#include "base/clones.h"
#include "reference/reference.h"
#include "rules/closure/frames.h"
#include "rules/closure/optimizer.h"
#include "store.h"

CLONED static void take_step(const PatchSet *set, uint32_t step, float *tape) {
  for (int pass = first_pass(&set->closure, step); pass < step_passes(&set->closure); pass++)
    for (int64_t cell = 0; cell < padded_cells(set->cells); cell++)
      step_pass(set, cell, step, pass, (Tape){tape, 1});
}

Status reference_step_patches(UNUSED Backend *backend, const PatchJob *job) {
  SCOPED_ARENA(arena);
  const PatchSet set = patch_set_of(job);
  int64_t *totals = job->totals;
  float *tape = NULL;
  ALLOCATE(&arena, tape, tape_rows(&set.closure));
  memset(totals, 0, (size_t)patch_total_size(job) * sizeof *totals);
  for (int k = 0; k < job->steps; k++) {
    take_step(&set, job->first_step + (uint32_t)k, tape);
    for (int i = 0; i < total_count(&set.closure); i++, totals += job->runs)
      for (int64_t cell = job->margin; cell < set.cells - job->margin; cell++)
        totals[cell / (set.cells / job->runs)] +=
            set.rows[(set.closure.rows.totals + i) * set.stride + cell].whole;
  }
  return SDBM_OK;
}

Status reference_record_frames(UNUSED Backend *backend, const FrameJob *job) {
  SCOPED_ARENA(arena);
  Recording recording = recording_of(job);
  const PatchGrid *grid = &recording.grid;
  const Closure *closure = &recording.set.closure;
  ALLOCATE(&arena, recording.measured, measured_values(&recording));
  for (int leap = 0; leap < recording.leaps; leap++) {
    for (int64_t cell = 0; cell < recording.set.cells; cell++) {
      int32_t counts[SYMBOLS] = {0}, bonds[SYMBOLS * SYMBOLS];
      count_patch(grid, point_of(&grid->patches, cell % grid->patches.sites),
                  leap_lattice(&recording, leap, cell / grid->patches.sites), closure->species + 1,
                  counts, bonds);
      for (int i = 0; i < closure->species + closure->pairs; i++)
        put_measured(&recording, leap, cell, i, counts, bonds);
    }
  }
  for (int64_t cell = 0; cell < padded_cells(recording.set.cells); cell++)
    record_cells(&recording, cell);
  return SDBM_OK;
}

CLONED static void find_gradient(const TrainingStep *training, uint32_t batch, int part) {
  const Stratum *stratum = NULL;
  const PatchSet set = part_set(training, batch, part, &stratum);
  float *gradient = training->gradients + part * weight_count(&set.closure);
  for (int64_t cell = 0; cell < padded_cells(set.cells); cell++)
    load_cell(&set, stratum, batch, part, cell);
  for (int pass = 0; pass < training_passes(&set.closure); pass++)
    for (int64_t cell = 0; cell < padded_cells(set.cells); cell++)
      training_pass(&set, training->loss, cell, batch, part, pass);
  for (int index = 0; index < WEIGHT_BLOCKS; index++) {
    const WeightBlock block = weight_block(&set.closure, index);
    for (int i = 0; i < block.count * UNITS; i++)
      gradient[block.first * UNITS + i] = weight_gradient(&set, &block, i / UNITS, i % UNITS);
  }
}

CLONED static void move_weights(const TrainingStep *training, uint32_t batch) {
  for (int preconditioner = 0; preconditioner < preconditioner_count(&training->closure);
       preconditioner++)
    move_preconditioner(training, batch, preconditioner);
}

Status reference_fit_closure(UNUSED Backend *backend, const TrainingJob *job) {
  Stratum strata[MOST_STRATA];
  const TrainingStep training = training_of(job, strata);
  for (uint32_t batch = job->first_batch; batch < job->first_batch + (uint32_t)job->batches;
       batch++) {
    for (int part = job->first_part; part < job->end_part; part++)
      find_gradient(&training, batch, part);
    if (job->moves) move_weights(&training, batch);
  }
  return SDBM_OK;
}

Status reference_gibbs_patches(UNUSED Backend *backend, const SwapJob *job) {
  SCOPED_ARENA(arena);
  SwapSet set = job->set;
  const int64_t patches = set.chains * set.grid.patches.sites, weights = patches * set.pair_count;
  PatchValue *scratch = NULL;
  ALLOCATE(&arena, scratch, swap_scratch_values(&set));
  set.lattices = job->lattices->bytes;
  ALLOCATE(&arena, set.weights, weights);
  memcpy(set.weights, job->set.weights, (size_t)weights * sizeof *set.weights);
  for (int sweep = 0; sweep <= job->sweeps && !told_to_stop(&job->cancellation, 0); sweep++)
    for (int pass = 0; pass < sweep_passes(sweep); pass++)
      for (int64_t index = 0; index < patches; index++)
        if (!sweep || patch_group(&set, index) / PATCH_SHAPES == pass)
          swap_in_patch(&set, index, sweep, scratch);
  return SDBM_OK;
}
