// Draws a tile: counts, random numbers, choices and the store.
#pragma once

#include "cpu/vector/random.h"
#include "cpu/vector/weights.h"
#ifdef WITH_CLASSES
#include "cpu/vector/classes.h"
#endif

static bool choose(const Tile *tile, const Draws *draws, uint8_t *chosen) {
#ifdef WITH_CLASSES
  if (has_few_classes(tile)) return choose_by_classes(tile, draws, chosen);
#endif
  return choose_by_weights(tile, draws, chosen);
}

// Of two consecutive sites, a colour nearly always has at most one. Then two vectors are packed
// into one: the first's sites go to the even bytes, and the second's to the odd ones.
INLINE Halves interleave(Halves first, Halves second, bool odd_sites) {
  return odd_sites ? first >> 8 | (second & 0xFF00) : (first & 0xFF) | second << 8;
}

// Marks the packed bytes that come from odd sites. False if some pair has the colour twice.
static bool plan_packing(const Tile *tile, const uint8_t *colours, uint8_t *restrict from_odd) {
  const uint8_t colour = (uint8_t)tile->colour;
  Bytes twice = {0};
  for (int i = 0, count = tile->count; i < count; i += 2 * VECTOR_BYTES) {
    const Halves first = (Halves)(load_bytes(colours + i) == colour),
                 second = (Halves)(load_bytes(colours + i + VECTOR_BYTES) == colour);
    const Halves odd = interleave(first, second, true);
    store_bytes(from_odd + i / 2, (Bytes)odd);
    twice |= (Bytes)(odd & interleave(first, second, false));
  }
  return !top_bits(twice);
}

static const uint8_t *pack(const uint8_t *from, const uint8_t *from_odd, int count,
                           uint8_t *restrict packed) {
  for (int i = 0; i < count; i += VECTOR_BYTES) {
    const Halves first = (Halves)load_bytes(from + 2 * i),
                 second = (Halves)load_bytes(from + 2 * i + VECTOR_BYTES);
    store_bytes(packed + i,
                select_bytes(load_bytes(from_odd + i), (Bytes)interleave(first, second, true),
                             (Bytes)interleave(first, second, false)));
  }
  return packed;
}

static void pack_draws(const Tile *tile, Draws *draws) {
  PackedSites *room = &tile->work->packed;
  const int count = draws->count =
      (draws->count + 2 * VECTOR_BYTES - 1) / (2 * VECTOR_BYTES) * VECTOR_BYTES;
  draws->high = pack(draws->high, room->from_odd, count, room->high);
  draws->low = pack(draws->low, room->from_odd, count, room->low);
  for (int source = 0; source < SOURCE_COUNT; source++) {
    const uint8_t **planes = draws->counts.planes[source];
    for (int p = 0; p < COUNT_PLANES && planes[p]; p++)
      planes[p] = pack(planes[p], room->from_odd, count, room->counts[source][p]);
  }
}

INLINE void store_choices(const Tile *tile, const uint8_t *colours, bool packed) {
  const Tile local = *tile;  // Byte stores could otherwise alias its fields.
  const uint8_t *chosen = tile->work->chosen;
  uint8_t *sites = tile_layer(tile, tile->depth) + tile->begin;
  for (int i = 0; i < local.count; i += VECTOR_BYTES) {
    Bytes drawn = load_bytes(chosen + (packed ? i / (2 * VECTOR_BYTES) * VECTOR_BYTES : i));
    if (packed) {
      const Halves own = (Halves)drawn >> (i & VECTOR_BYTES ? 8 : 0) & 0xFF;
      drawn = (Bytes)(own | own << 8);
    }
    const uint64_t ties = top_bits(drawn);
    // Other threads read these sites meanwhile, so each must always hold a species.
    store_sites(&local, sites, colours, i, drawn & 15);
    if (__builtin_expect(ties != 0, 0)) settle_ties(tile, i, ties);
  }
}

static void draw_tile(const Tile *tile) {
  Workspace *work = tile->work;
  // A sweep's colours share their random numbers and cells, which a lattice of one tile still
  // holds.
  const bool fresh = tile->colour == 0 || tile->count < tile->region->held.sites;
  Draws draws = {.high = work->random_high, .low = work->random_low, .count = tile->count};
  survey_tile(tile, fresh, &draws.counts);
  if (fresh) site_randoms(tile, random_tag(PURPOSE_GIBBS, sweep_detail(tile->sweep, tile->depth)));
  const uint8_t *colours = tile_colours(tile);
  const bool packed =
      colours && tile->depth == 0 && plan_packing(tile, colours, work->packed.from_odd);
  if (packed) pack_draws(tile, &draws);
  const bool unsettled = choose(tile, &draws, work->chosen);
  if (!colours && !unsettled)
    memcpy(tile_layer(tile, tile->depth) + tile->begin, work->chosen, (size_t)tile->count);
  else if (packed)
    store_choices(tile, colours, true);
  else
    store_choices(tile, colours, false);
}

static void expect_tile(const Tile *tile, int64_t *sums) {
// With VBMI the table may hold that path's own classes.
#if defined(WITH_CLASSES) && !defined(WITH_VBMI)
  const int statistics = layer_statistic_count(&tile->machine->layers[tile->depth], tile->depth);
  if (statistics <= CLASS_STATISTICS && !tile->machine->hidden_walls && has_few_classes(tile) &&
      expect_by_classes(tile, statistics, sums))
    return;
#endif
  expect_by_weights(tile, sums);
}
