// Counting patterns and cell classes in a tile.
#pragma once

#include "cpu/vector/counts.h"

// Counts the sites where rows[k] holds the pattern's k-th species, read either way.
INLINE int64_t count_matches(const uint8_t *const *rows, const Pattern *pattern, int length,
                             int count) {
  int64_t total = 0;
  for (int i = 0; i < count;) {
    Bytes tally = {0};
    // Eight byte lanes are added into one below, so each must stay under 32.
    for (const int stop = MIN(count, i + 31 * VECTOR_BYTES); i < stop; i += VECTOR_BYTES) {
      Bytes forward = {0}, backward = {0};
      for (int k = 0; k < length; k++) {
        const Bytes found = load_bytes(rows[k] + i);
        forward |= found ^ pattern->species[k];
        backward |= found ^ pattern->species[length - 1 - k];
      }
      Bytes matches = (Bytes)((forward == 0) | (backward == 0));
      if (count - i < VECTOR_BYTES) matches &= leading_lanes(count - i);
      tally -= matches;
    }
    uint64_t lanes = 0;
    for (int lane = 0; lane < WIDE_LANES; lane++) lanes += ((Wides)tally)[lane];
    lanes = (lanes & 0x00FF00FF00FF00FFU) + (lanes >> 8 & 0x00FF00FF00FF00FFU);
    total += (int64_t)(lanes * 0x0001000100010001U >> 48);
  }
  return total;
}

static void count_patterns(const Tile *tile, const Pattern *patterns, int count, int64_t *sums) {
  const Geometry *geometry = &tile->region->held;
  const uint8_t *rows[MAX_PATTERN_LENGTH] = {tile_layer(tile, tile->depth) + tile->begin};
  for (int axis = 0; axis < geometry->dims; axis++) {
    int steps[MAX_PATTERN_LENGTH] = {0};  // How far each row is shifted now.
    for (int p = 0; p < count; p++) {
      const Pattern pattern = patterns[p];
      if (pattern.length == 1 ? axis > 0 : !pattern_fits(geometry, &pattern, axis)) continue;
      for (int k = 1; k < pattern.length; k++) {
        uint8_t *row = row_start(&tile->work->shifted[k]);
        if (steps[k] != k * pattern.gap) shift_tile(tile, axis, k * pattern.gap, row);
        steps[k] = k * pattern.gap;
        rows[k] = row;
      }
      sums[p] += pattern.length == 1   ? count_matches(rows, &pattern, 1, tile->count)
                 : pattern.length == 2 ? count_matches(rows, &pattern, 2, tile->count)
                                       : count_matches(rows, &pattern, pattern.length, tile->count);
    }
  }
}

static void classify_tile(const Tile *tile, int species, int64_t *histogram) {
  // class_index, with its binomials tabulated.
  static const int16_t rank[FEW_SPECIES][9] = {{0, 1, 2, 3, 4, 5, 6, 7, 8},
                                               {0, 1, 3, 6, 10, 15, 21, 28, 36},
                                               {0, 1, 4, 10, 20, 35, 56, 84, 120},
                                               {0, 1, 5, 15, 35, 70, 126, 210, 330},
                                               {0, 1, 6, 21, 56, 126, 252, 462, 792},
                                               {0, 1, 7, 28, 84, 210, 462, 924, 1716},
                                               {0, 1, 8, 36, 120, 330, 792, 1716, 3432},
                                               {0, 1, 9, 45, 165, 495, 1287, 3003, 6435}};
  TileCounts counts = {{{NULL}}};
  count_cells(tile, SOURCE_BELOW, species, true, &counts);
  const uint8_t *absent = tile_colours(tile);
  for (int i = 0, count = tile->count; i < count; i++) {
    int index = 0, particles = 0;
    for (int s = 0; s < species; s++) {
      particles += counts.planes[SOURCE_BELOW][s / 2][i] >> (4 * (s & 1)) & 15;
      index += rank[s][particles];
    }
    histogram[index] += !absent || !absent[i];
  }
}
