// A thread works on a word: eight consecutive sites in 64 bits, which share one Philox block.
// These functions serve a lattice in shared memory and in global memory alike.
#pragma once

#include "cuda/device.cuh"

namespace sdbm {

constexpr int WORD_SITES = 8;

DEVICE uint64_t low_bytes(int count) {
  return count >= 8 ? ~0ULL : (1ULL << (8 * count)) - 1;
}

// Reads `count` bytes from any address with aligned loads. The remaining bytes are arbitrary.
DEVICE uint64_t load_word(const uint8_t *address, int count) {
  const int skipped = static_cast<int>(reinterpret_cast<uintptr_t>(address) & 7);
  const uint64_t *aligned = reinterpret_cast<const uint64_t *>(address - skipped);
  const uint64_t word = aligned[0] >> (8 * skipped);
  return skipped + count > 8 ? word | aligned[1] << (64 - 8 * skipped) : word;
}

// Writes the bytes whose bits are set in `chosen`.
DEVICE void store_word(uint8_t *address, uint64_t word, unsigned chosen) {
  if (chosen == 0xFF && !(reinterpret_cast<uintptr_t>(address) & 7)) {
    *reinterpret_cast<uint64_t *>(address) = word;
    return;
  }
  for (int i = 0; i < WORD_SITES; i++)
    if (chosen >> i & 1) address[i] = static_cast<uint8_t>(word >> (8 * i));
}

// Counts for a word's sites. Each plane has a byte a site, with two species' counts in it.
template <int PLANES>
struct WordCounts {
  uint64_t planes[PLANES];

  __device__ __forceinline__ uint32_t of_site(int i) const {
    uint32_t counts = 0;
    UNROLL
    for (int p = 0; p < PLANES; p++)
      counts |= static_cast<uint32_t>(planes[p] >> (8 * i) & 0xFF) << (8 * p);
    return counts;
  }
};

// Adds count_unit for a word's sites. The species become the selectors of byte permutations, which
// have room for species 0 to 7; the eighth is added on its own.
template <int PLANES>
DEVICE void add_species(WordCounts<PLANES> &counts, uint64_t word) {
  const uint64_t nibbles = word | word >> 4;
  const uint32_t selectors =
      __byte_perm(static_cast<uint32_t>(nibbles), static_cast<uint32_t>(nibbles >> 32), 0x6420);
  UNROLL
  for (int p = 0; p < PLANES; p++) {
    const uint64_t table = 0x1001ULL << (8 + 16 * p);
    const uint32_t low = static_cast<uint32_t>(table), high = static_cast<uint32_t>(table >> 32);
    counts.planes[p] += __byte_perm(low, high, selectors) |
                        static_cast<uint64_t>(__byte_perm(low, high, selectors >> 16)) << 32;
    if (p == 3) counts.planes[p] += (word & 0x0808080808080808ULL) << 1;
  }
}

DEVICE int64_t step_across(const Geometry &geometry, Point point, int axis, bool upward) {
  const int32_t last = geometry.size[axis] - 1, at = point.at[axis];
  return axis_stride(&geometry, axis) * (upward ? (at == last ? -last : 1) : (at == 0 ? last : -1));
}

// cell_counts for `count` sites of one row: sums across the rows first, then along x.
template <int PLANES, bool ALIGNED>
DEVICE WordCounts<PLANES> row_cell_counts(const Geometry &geometry, const uint8_t *sites,
                                          Point point, int count, bool upward) {
  const int64_t y_step = step_across(geometry, point, 1, upward),
                z_step = step_across(geometry, point, 2, upward);
  const int end = upward ? count - 1 : 0;
  point.at[0] += end;
  const int64_t beyond = end + step_across(geometry, point, 0, upward);
  WordCounts<PLANES> columns{};
  uint32_t last_column = 0;
  UNROLL
  for (int corner = 0; corner < 4; corner++) {
    if (corner >= 1 << (geometry.dims - 1)) break;
    const uint8_t *row = sites + (corner & 1 ? y_step : 0) + (corner & 2 ? z_step : 0);
    add_species(columns, ALIGNED ? *reinterpret_cast<const uint64_t *>(row)
                                 : load_word(row, count) & low_bytes(count));
    last_column += count_unit(row[beyond]);
  }
  UNROLL
  for (int p = 0; p < PLANES; p++) {
    const uint64_t own = columns.planes[p],
                   extra = static_cast<uint64_t>(last_column >> (8 * p) & 0xFF) << (8 * end);
    columns.planes[p] = (own + (upward ? own >> 8 : own << 8) + extra) & low_bytes(count);
  }
  return columns;
}

// Calls visit(point, done, length) for the part of a word in each row that it reaches.
template <class Visit>
DEVICE void for_each_row(const Geometry &geometry, Point point, int count, Visit visit) {
  NOT_UNROLLED
  for (int done = 0; done < count;) {
    const int length = min(count - done, geometry.size[0] - point.at[0]);
    visit(point, done, length);
    done += length;
    point.at[0] = 0;
    if (++point.at[1] == geometry.size[1]) point = Point{{0, 0, point.at[2] + 1}};
  }
}

// row_cell_counts for a word, which may run over the ends of rows.
template <int PLANES>
DEVICE WordCounts<PLANES> word_cell_counts(const Geometry &geometry, const uint8_t *lattice,
                                           int64_t site, int count, bool upward) {
  WordCounts<PLANES> counts{};
  const Point point = point_of(&geometry, site);
  if (count &&
      geometry.size[0] % WORD_SITES == 0)  // Then every word is whole, aligned and in one row.
    return row_cell_counts<PLANES, true>(geometry, lattice + site, point, WORD_SITES, upward);
  for_each_row(geometry, point, count, [&](Point first, int done, int length) {
    const WordCounts<PLANES> part =
        row_cell_counts<PLANES, false>(geometry, lattice + site + done, first, length, upward);
    UNROLL
    for (int p = 0; p < PLANES; p++) counts.planes[p] |= part.planes[p] << (8 * done);
  });
  return counts;
}

// The words of a region, dealt out to threads.
struct WordRange {
  int64_t first, step;
};

DEVICE WordRange words_of_block() {
  return {threadIdx.x, blockDim.x};
}
DEVICE WordRange words_of_grid() {
  return {grid_thread(), grid_threads()};
}

__host__ __device__ inline int64_t word_total(const Region &region) {
  return (region.end - region.begin + WORD_SITES - 1) / WORD_SITES;
}

// Calls visit(site, count). With `whole_warps`, a warp stays together and idle lanes get a count of
// 0.
template <class Visit>
DEVICE void for_each_word(const Region &region, WordRange range, bool whole_warps, Visit visit) {
  const int64_t total = whole_warps ? round_up(word_total(region), WARP) : word_total(region);
  for (int64_t word = range.first; word < total; word += range.step) {
    const int64_t site = region.begin + word * WORD_SITES, left = region.end - site;
    visit(site, left >= WORD_SITES ? WORD_SITES : left > 0 ? static_cast<int>(left) : 0);
  }
}

// A bit for each of the word's sites that has the colour.
DEVICE unsigned sites_of_colour(const Region &region, const Machine &machine, int depth, int colour,
                                int64_t site, int count) {
  if (depth & 1 ? !machine.hidden_walls : depth > 0 || !machine.reach) return (1U << count) - 1;
  unsigned chosen = 0;
  for_each_row(
      region.whole, point_of(&region.whole, site + region.offset), count,
      [&](Point point, int done, int length) {
        for (int i = done; i < done + length; i++, point.at[0]++)
          chosen |=
              static_cast<unsigned>(site_colour(&region.whole, &machine, depth, point) == colour)
              << i;
      });
  return chosen;
}

DEVICE void clear_sums(unsigned long long *sums, int count) {
  for (int i = static_cast<int>(threadIdx.x); i < count; i += static_cast<int>(blockDim.x))
    sums[i] = 0;
}

DEVICE void flush_sums(const unsigned long long *sums, int count, unsigned long long *totals) {
  for (int i = static_cast<int>(threadIdx.x); i < count; i += static_cast<int>(blockDim.x))
    if (sums[i]) atomicAdd(&totals[i], sums[i]);
}

}  // namespace sdbm
