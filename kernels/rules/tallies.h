// What the simulator counts for the learned law: firings by patch, and net crossings by face.
//
// A firing belongs to one patch. Where it changes a site of another, the old particle counts as
// crossing to it and the new one as crossing back, so the tallies explain every change of a count.
// A catalyst that acts from the next patch is reached for across their face, and that is counted
// too.
#pragma once

#include "rules/geometry.h"

// The channels are the reactions, and then for each axis what crosses the upper face: each species,
// and then each reaction that can reach for its catalyst.
typedef struct {
  int32_t *counts;           // [channel][patch], of one time step. NULL counts nothing.
  const uint32_t *patch_of;  // Each site's patch, or NULL if there is one.
  int32_t patches, reactions, crossers, dims;
} Tally;

RULE int64_t tally_size(const Tally *tally) {
  return (int64_t)tally->patches * (tally->reactions + tally->dims * tally->crossers);
}

RULE uint32_t tally_patch(const Tally *tally, uint32_t site) {
  return tally->patch_of ? tally->patch_of[site] : 0;
}

RULE void add_to_tally(const Tally *tally, int channel, uint32_t patch, int32_t amount) {
  int32_t *count = tally->counts + (int64_t)channel * tally->patches + patch;
#if defined(__CUDA_ARCH__) || (defined(SDBM_USE_CURAND) && !defined(__CUDACC__))
  atomicAdd(count, amount);
#else
  *count += amount;
#endif
}

// `from` and `to` are neighbours, or the same site. Crossers are counted from 1.
RULE void tally_move(const Tally *tally, const Geometry *geometry, int crosser, uint32_t from,
                     uint32_t to) {
  if (tally_patch(tally, from) == tally_patch(tally, to) || !crosser) return;
  const int64_t distance = from < to ? to - from : from - to;
  const int axis = distance >= axis_stride(geometry, 2) ? 2 : distance >= geometry->size[0];
  const bool upward = (distance == axis_stride(geometry, axis)) == (from < to);
  add_to_tally(tally, tally->reactions + axis * tally->crossers + crosser - 1,
               tally->patch_of[upward ? from : to], upward ? 1 : -1);
}

// A firing that belongs to the patch of `anchor` has changed `site`. Both are beside `centre`.
RULE void tally_change(const Tally *tally, const Geometry *geometry, uint32_t site, uint32_t centre,
                       uint32_t anchor, int before, int after) {
  if (before == after) return;
  tally_move(tally, geometry, before, site, centre);
  tally_move(tally, geometry, before, centre, anchor);
  tally_move(tally, geometry, after, anchor, centre);
  tally_move(tally, geometry, after, centre, site);
}
