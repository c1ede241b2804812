// Counts patterns a word at a time.
#pragma once

#include "cuda/words.cuh"

namespace sdbm {

constexpr uint64_t EACH_BYTE = 0x0101010101010101ULL;

// A word, with the coordinates of its first site.
struct Word {
  const uint8_t *sites;
  Point point;
  int count;
};

// species_along for `count` sites of one row. `step` is positive and less than the side.
DEVICE uint64_t row_along(const Geometry &geometry, const uint8_t *sites, Point point, int count,
                          int axis, int step) {
  const int size = geometry.size[axis], room = size - step - point.at[axis];
  const int inside = room <= 0 ? 0 : axis ? count : min(count, room);
  const int64_t stride = axis_stride(&geometry, axis);
  uint64_t found = inside ? load_word(sites + step * stride, inside) & low_bytes(inside) : 0;
  if (inside < count && geometry.wraps[axis])
    found |= (load_word(sites + inside + (step - size) * stride, count - inside) &
              low_bytes(count - inside))
             << (8 * inside);
  return found;
}

DEVICE uint64_t word_along(const Geometry &geometry, Word word, int axis, int step) {
  uint64_t found = 0;
  for_each_row(geometry, word.point, word.count, [&](Point point, int done, int length) {
    found |= row_along(geometry, word.sites + done, point, length, axis, step) << (8 * done);
  });
  return found;
}

// The top bit of each byte that is zero. Species leave room for the carry.
DEVICE uint64_t zero_bytes(uint64_t word) {
  return ~(word + 0x7F * EACH_BYTE) & 0x80 * EACH_BYTE;
}

// `next` holds the word one step along each axis, which all pairs of neighbours share.
DEVICE unsigned word_matches(const Geometry &geometry, Word word, uint64_t own,
                             const uint64_t next[3], const Pattern *pattern) {
  const int last = pattern->length - 1, gap = pattern->gap;
  const uint64_t head = pattern->species[0] * EACH_BYTE, tail = pattern->species[last] * EACH_BYTE,
                 within = low_bytes(word.count);
  if (last == 0) return count_bits(zero_bytes(own ^ head) & within);
  unsigned matches = 0;
  UNROLL
  for (int axis = 0; axis < 3; axis++) {
    if (last * gap >= geometry.size[axis]) continue;
    uint64_t forward = own ^ head, backward = own ^ tail;
    if (last * gap == 1) {
      forward |= next[axis] ^ tail;
      backward |= next[axis] ^ head;
    } else {
      NOT_UNROLLED
      for (int k = 1; k <= last; k++) {
        const uint64_t found = word_along(geometry, word, axis, k * gap);
        forward |= found ^ pattern->species[k] * EACH_BYTE;
        backward |= found ^ pattern->species[last - k] * EACH_BYTE;
      }
    }
    matches += count_bits((zero_bytes(forward) | zero_bytes(backward)) & within);
  }
  return matches;
}

DEVICE void count_patterns(const Region &region, const uint8_t *lattice, const Pattern *patterns,
                           int pattern_count, WordRange range, unsigned long long *sums) {
  const Geometry &geometry = region.held;
  bool with_lines = false;
  NOT_UNROLLED
  for (int p = 0; p < pattern_count; p++) with_lines |= patterns[p].length > 1;
  for_each_word(region, range, true, [&](int64_t site, int count) {
    const Word word = {lattice + site, with_lines ? point_of(&geometry, site) : Point{}, count};
    const uint64_t own = count ? load_word(word.sites, count) & low_bytes(count) : 0;
    uint64_t next[3] = {0, 0, 0};
    UNROLL
    for (int axis = 0; axis < 3; axis++)
      if (with_lines && geometry.size[axis] > 1) next[axis] = word_along(geometry, word, axis, 1);
    for (int p = 0; p < pattern_count; p++)
      add_across_warp(&sums[p], word_matches(geometry, word, own, next, &patterns[p]));
  });
}

}  // namespace sdbm
