// The patch step on PATCH_LANES cells at once.
#pragma once

#include "cpu/vector/random.h"

// Even and odd lanes take the two halves of each 64-bit lane.
static void philox_lanes(Stream narrow_stream, uint32_t tag, const uint32_t *ids,
                         uint32_t words[4][PATCH_LANES]) {
  WideStream stream;
  widen_stream(narrow_stream, tag, &stream);
  for (int first = 0; first < PATCH_LANES; first += LANES * INTERLEAVE / 2) {
    WideBlock blocks[INTERLEAVE];
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k++) {
      blocks[k] = stream.counter;
      blocks[k].word[1] = (Wides)load_bytes(ids + first + k / 2 * LANES) >> (k % 2 * 32);
    }
    philox_rounds(&stream, 0, PHILOX_ROUNDS, blocks);
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k += 2)
      for (int word = 0; word < 4; word++)
        store_bytes(words[word] + first + k / 2 * LANES,
                    (Bytes)((blocks[k].word[word] & 0xFFFFFFFFU) | blocks[k + 1].word[word] << 32));
  }
}

// A step walks along more arrays at once than a processor's own prefetching follows.
static inline void fetch_next_lanes(const void *values) {
  for (uintptr_t offset = 0; offset < sizeof(int32_t) * PATCH_LANES; offset += 64)
    __builtin_prefetch((const void *)((uintptr_t)values + sizeof(int32_t) * PATCH_LANES +
                                      offset));  // NOLINT(performance-no-int-to-ptr)
}

#define FETCH_AHEAD fetch_next_lanes
#define RULE_LANES PATCH_LANES
#define PHILOX_LANES philox_lanes
#include "rules/patch_step.h"

static void leave_lanes(const PatchSet *set, int64_t cell, int count, uint32_t step) {
  leave_patches(set, cell, count, step);
}

static void finish_lanes(const PatchSet *set, int64_t cell, int count, uint32_t step,
                         int64_t *totals) {
  int32_t shown[MAX_TOTALS][PATCH_LANES];
  finish_step(set, cell, count, step, totals ? shown : NULL);
  if (!totals) return;
  const int64_t width = total_count(set->law), patches = set->grid.patches.sites;
  for (int l = 0; patches == 1 && l < count; l++)
    for (int64_t i = 0; i < width; i++) totals[(cell + l) * width + i] = shown[i][l];
  for (int first = 0, end = 0; patches > 1 && first < count; first = end) {
    const int64_t run = run_of_cell(set, cell + first);
    end = set->halo ? count : (int)MIN(count, (run + 1) * patches - cell);
    for (int64_t i = 0; i < width; i++) {
      int64_t sum = 0;
      for (int l = first; l < end; l++) sum += shown[i][l];
      totals[run * width + i] += sum;
    }
  }
}
