#include "models/stochastic/ensemble.h"

#include <math.h>
#include <string.h>

#include "base/host.h"
#include "base/ranks.h"

enum { BATCH_CELLS = 1 << 15, SLAB_PATCHES = 512, VALUE_BYTES = sizeof(PatchValue) };

static bool in_slabs(const Geometry *patches) {
  return rank_count() > 1 && patches->sites >= SLAB_PATCHES &&
         patches->size[patches->dims - 1] >= SLAB_HALO * rank_count();
}

int ensemble_batch(const Forecaster *forecaster, int runs) {
  const Geometry *patches = &forecaster->grid.patches;
  return in_slabs(patches) ? 1
                           : (int)MIN(runs, MAX(1, BATCH_CELLS / patches->sites) * rank_count());
}

Status ensemble_check(const Forecaster *forecaster, int runs) {
  const PatchGrid *grid = &forecaster->grid;
  const Law *law = &forecaster->learned->law;
  const double patches = (double)grid->patches.sites;
  if ((double)grid->lattice.sites / patches > 0x1p30)
    return BAD_INPUT(
        "a patch holds at most 2^30 sites; train with dynamics.patch for a lattice of size %s",
        size_text(&grid->lattice).text);
  TRY(require_memory(VALUE_BYTES * patches * ensemble_batch(forecaster, runs) *
                         (2 * law_variables(law) + crossing_variables(grid, law)),
                     "this forecast"));
  return patches * runs < 0x1p32 && patches < 0x1p31
             ? SDBM_OK
             : BAD_INPUT("%d runs of %.0f patches are too many; lower --chains or --size", runs,
                         patches);
}

static int64_t plane_patches(const PatchSet *set) {
  return axis_stride(&set->grid.patches, set->grid.patches.dims - 1);
}

// Where a held cell's first variable lies among the whole states.
static int64_t place_of(const Ensemble *ensemble, int64_t cell) {
  const PatchSet *set = &ensemble->job.set;
  const int64_t patches = set->grid.patches.sites;
  if (set->halo) return (cell + set->first_plane * plane_patches(set) + patches) % patches;
  return (ensemble->first_own + cell / patches) * law_variables(set->law) * patches +
         cell % patches;
}

// How many cells from this one on are also consecutive there.
static int64_t stretch_at(const PatchSet *set) {
  return set->halo ? plane_patches(set) : set->grid.patches.sites;
}

Status ensemble_open(Arena *arena, const Forecaster *forecaster, int first_run, int runs,
                     const PatchValue *states, Ensemble *ensemble) {
  SCOPED_ARENA(scratch);
  const Geometry *patches = &forecaster->grid.patches;
  const Law *law = &forecaster->learned->law;
  *ensemble = (Ensemble){.runs = runs};
  PatchJob *job = &ensemble->job;
  PatchSet *set = &job->set;
  *set = (PatchSet){.grid = forecaster->grid,
                    .law = law,
                    .terms = forecaster->learned->terms,
                    .seed = forecaster->seed,
                    .series = forecaster->series};
  const double bonds = 3.0 * (double)patch_geometry(&set->grid, (Point){{0}}).sites;
  set->pair_unit =
      (float)fmin(64, exp2(floor(log2(0x1p25 / bonds))));  // A warp's sum must fit too.
  if (runs == 1 && in_slabs(patches)) {
    const int planes = patches->size[patches->dims - 1];
    job->runs = 1;
    set->halo = SLAB_HALO;
    set->first_plane = (int32_t)share_begin(planes, sdbm_rank()) - SLAB_HALO;
    set->cells =
        (share_begin(planes, sdbm_rank() + 1) + SLAB_HALO - set->first_plane) * plane_patches(set);
  } else {
    ensemble->first_own = (int)share_begin(runs, sdbm_rank());
    job->runs = (int)share_begin(runs, sdbm_rank() + 1) - ensemble->first_own;
    set->cells = job->runs * patches->sites;
  }
  set->first_id = (first_run + ensemble->first_own) * patches->sites;
  const int64_t row = patch_stride(set) * VALUE_BYTES, stretch = stretch_at(set);
  TRY(store_create(arena, forecaster->backend, law_variables(law) * row, &job->state));
  TRY(store_create(arena, forecaster->backend, crossing_variables(&set->grid, law) * row,
                   &job->crossings));
  PatchValue *values = NULL;
  ALLOCATE(&scratch, values, set->cells);
  for (int v = 0; v < law_variables(law); v++) {
    for (int64_t cell = 0; cell < set->cells; cell += stretch)
      memcpy(values + cell, states + place_of(ensemble, cell) + v * patches->sites,
             (size_t)stretch * VALUE_BYTES);
    TRY(store_write(job->state, v * row, values, set->cells * VALUE_BYTES));
  }
  return SDBM_OK;
}

// Always round the ring: planes that lie beyond a wall are never looked at.
static Status refresh_halos(const PatchJob *job) {
  SCOPED_ARENA(arena);
  const PatchSet *set = &job->set;
  const int64_t bytes = SLAB_HALO * plane_patches(set) * VALUE_BYTES,
                end = set->cells * VALUE_BYTES, row = patch_stride(set) * VALUE_BYTES;
  const int variables = set->law->species + set->law->pairs, ranks = rank_count();
  uint8_t *sent = NULL, *received = NULL;
  ALLOCATE(&arena, sent, variables * bytes);
  ALLOCATE(&arena, received, variables * bytes);
  for (int up = 0; up < 2; up++) {
    const int above = (sdbm_rank() + 1) % ranks, below = (sdbm_rank() + ranks - 1) % ranks;
    for (int v = 0; v < variables; v++)
      TRY(store_read(job->state, v * row + (up ? end - 2 * bytes : bytes), sent + v * bytes,
                     bytes));
    ranks_shift(sent, up ? above : below, received, up ? below : above,
                (size_t)(variables * bytes));
    for (int v = 0; v < variables; v++)
      TRY(store_write(job->state, v * row + (up ? 0 : end - bytes), received + v * bytes, bytes));
  }
  return SDBM_OK;
}

Status ensemble_advance(Ensemble *ensemble, int steps, int64_t *totals) {
  SCOPED_ARENA(arena);
  PatchJob job = ensemble->job;
  Backend *backend = job.state->backend;
  const int64_t width = total_count(job.set.law), rows = MAX(steps, 1), own = job.runs * width,
                all = ensemble->runs * width;
  const bool shared_out = totals && own < all;
  int64_t *found = totals;
  if (shared_out) ALLOCATE(&arena, found, rows * own);
  job.steps = job.set.halo ? 1 : (int)rows;
  for (int done = 0; job.runs && done < rows; done += job.steps) {
    job.first_step = steps ? (uint32_t)(ensemble->step + done + 1) : 0;
    job.totals = totals ? found + done * own : NULL;
    TRY(run_patch_job(backend, &job));
    if (job.set.halo && steps) TRY(refresh_halos(&job));
  }
  ensemble->step += steps;
  if (shared_out) memset(totals, 0, (size_t)(rows * all) * sizeof *totals);
  for (int64_t k = 0; shared_out && k < rows; k++)
    memcpy(totals + k * all + ensemble->first_own * width, found + k * own,
           (size_t)own * sizeof *totals);
  if (totals) ranks_sum(totals, (size_t)(rows * all));
  return SDBM_OK;
}

Status ensemble_read(const Ensemble *ensemble, int variables, PatchValue *states) {
  SCOPED_ARENA(arena);
  const PatchSet *set = &ensemble->job.set;
  const int64_t patches = set->grid.patches.sites, size = law_variables(set->law) * patches,
                margin = pass_margin(set, false), stretch = stretch_at(set);
  PatchValue *values = NULL;
  ALLOCATE(&arena, values, set->cells);
  for (int64_t run = 0; rank_count() > 1 && run < ensemble->runs; run++)
    memset(states + run * size, 0, (size_t)(variables * patches) * VALUE_BYTES);
  for (int v = 0; v < variables; v++) {
    TRY(store_read(ensemble->job.state, v * patch_stride(set) * VALUE_BYTES, values,
                   set->cells * VALUE_BYTES));
    for (int64_t cell = margin; cell < set->cells - margin; cell += stretch)
      memcpy(states + place_of(ensemble, cell) + v * patches, values + cell,
             (size_t)stretch * VALUE_BYTES);
  }
  ranks_merge(states, (size_t)(ensemble->runs * size) * VALUE_BYTES);
  return SDBM_OK;
}
