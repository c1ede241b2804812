#include "boltzmann/slab.h"

#include <string.h>

#include "base/ranks.h"

bool slab_cut(const Geometry *whole, int reach, Slab *slab) {
  const int axis = whole->dims - 1, ranks = rank_count();
  const int64_t slice = axis_stride(whole, axis), slices = whole->size[axis];
  // Cuts fall on multiples of eight sites, which share a block of random numbers.
  int64_t grain = 1;
  while (grain * slice % 8) grain *= 2;
  const int64_t halo = (reach + grain - 1) / grain * grain, grains = slices / grain;
  if (ranks == 1 || grains / ranks * grain < halo) return false;
  const int64_t first = share_begin(grains, sdbm_rank()) * grain;
  const int64_t end =
      sdbm_rank() == ranks - 1 ? slices : share_begin(grains, sdbm_rank() + 1) * grain;
  Geometry held = *whole;
  held.size[axis] = (int32_t)(end - first + 2 * halo);
  held.sites = held.size[axis] * slice;
  *slab = (Slab){
      .region = {*whole, held, (first - halo) * slice, halo * slice, held.sites - halo * slice},
      .halo = halo * slice};
  return true;
}

static Status pass_slices(Slab *slab, int64_t from, int to_rank, int64_t to, int from_rank) {
  TRY(store_read(slab->states, from, slab->sent, slab->halo));
  ranks_shift(slab->sent, to_rank, slab->received, from_rank, (size_t)slab->halo);
  return store_write(slab->states, to, slab->received, slab->halo);
}

Status slab_close_walls(Slab *slab) {
  const Region *region = &slab->region;
  if (region->whole.wraps[region->whole.dims - 1]) return SDBM_OK;
  memset(slab->sent, 0, (size_t)slab->halo);
  if (sdbm_rank() == 0) TRY(store_write(slab->states, 0, slab->sent, slab->halo));
  return sdbm_rank() == rank_count() - 1
             ? store_write(slab->states, region->end, slab->sent, slab->halo)
             : SDBM_OK;
}

// Links to a hidden layer wrap even where visible couplings meet a wall. So the visible halos stay
// wrapped only from the last visible colour until the first hidden layer has been drawn.
static Status refresh_halos(void *user, int depth) {
  Slab *slab = user;
  const Region *region = &slab->region;
  const int64_t layer = depth * region->held.sites;
  const int above = (sdbm_rank() + 1) % rank_count(),
            below = (sdbm_rank() + rank_count() - 1) % rank_count();
  TRY(pass_slices(slab, layer + region->end - slab->halo, above, layer, below));
  TRY(pass_slices(slab, layer + region->begin, below, layer + region->end, above));
  const bool hidden_is_next =
      depth == 0 && slab->visible_updates++ % slab->colours == 0 && slab->has_hidden;
  return depth > 1 || hidden_is_next ? SDBM_OK : slab_close_walls(slab);
}

Status slab_attach(Arena *arena, Backend *backend, Slab *slab, GibbsJob *job) {
  job->region = slab->region;
  job->layer_changed = refresh_halos;
  job->user = slab;
  slab->colours = colour_count(&slab->region.whole, job->machine, 0);
  slab->visible_updates = 0;
  slab->has_hidden = job->machine->layer_count > 1;
  ALLOCATE(arena, slab->sent, slab->halo);
  ALLOCATE(arena, slab->received, slab->halo);
  TRY(store_create(arena, backend, state_size(job), &slab->states));
  job->states = slab->states;
  return SDBM_OK;
}
