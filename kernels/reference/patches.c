#include <string.h>

#include "base/clones.h"
#include "reference/reference.h"
#include "rules/law_descent.h"
#include "store.h"

CLONED static void take_step(const PatchSet *set, uint32_t step, float *tape) {
  for (int pass = first_pass(&set->law, step); pass < step_passes(&set->law); pass++)
    for (int64_t cell = 0; cell < padded_cells(set->cells); cell++)
      step_pass(set, cell, step, pass, (Tape){tape, 1});
}

Status reference_step_patches(UNUSED Backend *backend, const PatchJob *job) {
  SCOPED_ARENA(arena);
  const PatchSet set = patch_set_of(job);
  int64_t *totals = job->totals;
  float *tape = NULL;
  ALLOCATE(&arena, tape, tape_rows(&set.law));
  memset(totals, 0, (size_t)patch_total_size(job) * sizeof *totals);
  for (int k = 0; k < job->steps; k++) {
    take_step(&set, job->first_step + (uint32_t)k, tape);
    for (int i = 0; i < total_count(&set.law); i++, totals += job->runs)
      for (int64_t cell = job->margin; cell < set.cells - job->margin; cell++)
        totals[cell / (set.cells / job->runs)] +=
            set.rows[(set.law.rows.totals + i) * set.stride + cell].whole;
  }
  return SDBM_OK;
}

CLONED static void find_gradient(const Lesson *lesson, uint32_t batch, int part) {
  const Shelf *shelf = NULL;
  const PatchSet set = part_set(lesson, batch, part, &shelf);
  float *gradient = lesson->gradients + part * weight_count(&set.law);
  for (int64_t cell = 0; cell < padded_cells(set.cells); cell++)
    load_cell(&set, shelf, batch, part, cell);
  for (int pass = 0; pass < lesson_passes(&set.law); pass++)
    for (int64_t cell = 0; cell < padded_cells(set.cells); cell++)
      lesson_pass(&set, cell, batch, part, pass);
  for (int index = 0; index < WEIGHT_BLOCKS; index++) {
    const WeightBlock block = weight_block(&set.law, index);
    for (int i = 0; i < block.count * UNITS; i++)
      gradient[block.first * UNITS + i] = weight_slope(&set, &block, i / UNITS, i % UNITS);
  }
}

CLONED static void move_weights(const Lesson *lesson, uint32_t batch) {
  for (int panel = 0; panel < panel_count(&lesson->law); panel++) move_panel(lesson, batch, panel);
}

Status reference_teach_law(UNUSED Backend *backend, const LessonJob *job) {
  Shelf shelves[MOST_SHELVES];
  const Lesson lesson = lesson_of(job, shelves);
  for (uint32_t batch = job->first_batch; batch < job->first_batch + (uint32_t)job->batches;
       batch++) {
    for (int part = job->first_part; part < job->end_part; part++)
      find_gradient(&lesson, batch, part);
    if (job->moves) move_weights(&lesson, batch);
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
  for (int sweep = 0; sweep <= job->sweeps && !told_to_stop(&job->lookout, 0); sweep++)
    for (int pass = 0; pass < sweep_passes(sweep); pass++)
      for (int64_t index = 0; index < patches; index++)
        if (!sweep || patch_group(&set, index) / PATCH_SHAPES == pass)
          swap_in_patch(&set, index, sweep, scratch);
  return SDBM_OK;
}
