#include "cpu/events.h"

#include <stdlib.h>
#include <string.h>

#include "base/clones.h"

enum { BATCH = 512 };

// Sites that wait for their random blocks, which are cheap only in bulk.
typedef struct {
  int count;
  uint32_t sites[2 * BATCH + RANDOM_BATCH];
  uint8_t details[2 * BATCH + 1];  // The edge class for a hop, the number of ticks for a clock.
  RandomBlock blocks[2 * BATCH + RANDOM_BATCH];
} Batch;

bool reserve_events(EventList *list, size_t more) {
  if (list->count + more <= list->capacity) return true;
  const size_t capacity = (list->count + more) * 3 / 2;
  Event *larger = realloc(list->items, capacity * sizeof *larger);
  if (!larger) return false;
  list->items = larger;
  list->capacity = capacity;
  return true;
}

static void make_blocks(const Phase *phase, uint32_t tag, Batch *batch) {
  memset(batch->sites + batch->count, 0, RANDOM_BATCH * sizeof *batch->sites);
  phase->kernels->random_blocks(phase->stream, tag, batch->sites, batch->count, batch->blocks);
}

static void drop_idle(const Phase *phase, Batch *batch) {
  int kept = 0;
  for (int i = 0; i < batch->count; i++) {
    uint8_t *particle = phase->lattice + batch->sites[i];
    const bool acts = particle_acts(phase->network, *particle, batch->blocks[i]);
    *particle &= acts ? 0xFF : (uint8_t)~WAITING_TO_HOP;
    batch->sites[kept] = batch->sites[i];
    batch->details[kept] = batch->details[i];
    batch->blocks[kept] = batch->blocks[i];
    kept += acts;
  }
  batch->count = kept;
}

static bool flush_hops(const Phase *phase, Batch *batch, EventList *list) {
  if (!reserve_events(list, (size_t)batch->count)) return false;
  make_blocks(phase, hop_tag(phase->part), batch);
  if (!phase->network->all_act) drop_idle(phase, batch);
  Event *events = list->items + list->count;
  const Neighbours *around = phase->network->around;
  for (int i = 0, count = batch->count; i < count; i++)
    events[i] = hop_event(batch->blocks[i], batch->sites[i], &around[batch->details[i]]);
  list->count += (size_t)batch->count;
  batch->count = 0;
  return true;
}

static bool flush_ticks(const Phase *phase, Batch *batch, EventList *list) {
  for (int tick = 0; batch->count; tick++) {
    if (!reserve_events(list, (size_t)batch->count)) return false;
    make_blocks(phase, tick_tag(phase->part, tick), batch);
    int kept = 0;
    for (int i = 0; i < batch->count; i++) {
      list->items[list->count++] = tick_event(batch->blocks[i], batch->sites[i], tick);
      batch->sites[kept] = batch->sites[i];
      batch->details[kept] = batch->details[i];
      kept += batch->details[i] > tick + 1;
    }
    batch->count = kept;
  }
  return true;
}

// The ticks of up to BATCH consecutive sites.
static void read_clocks(const Phase *phase, uint32_t first, int count, uint8_t *restrict ticks) {
  uint32_t indices[BATCH / 4 + 1 + RANDOM_BATCH];
  RandomBlock blocks[BATCH / 4 + 1 + RANDOM_BATCH];
  uint32_t words[BATCH];
  const int block_count = ((int)(first & 3) + count + 3) / 4;
  for (int i = 0; i < block_count + RANDOM_BATCH; i++) indices[i] = first / 4 + (uint32_t)i;
  phase->kernels->random_blocks(phase->stream, random_tag(PURPOSE_CLOCK, (uint32_t)phase->part),
                                indices, block_count, blocks);
  memcpy(words, (const uint8_t *)blocks + (first & 3) * sizeof *words,
         (size_t)count * sizeof *words);
  // Up to three ticks are counted without a branch; more are rare.
  const uint32_t *at_most = phase->network->at_most_ticks;
  const uint32_t none = at_most[0], one = at_most[1], two = at_most[2], three = at_most[3];
  uint32_t beyond = 0;
  for (int i = 0; i < count; i++) {
    ticks[i] = (uint8_t)((words[i] > none) + (words[i] > one) + (words[i] > two));
    beyond |= words[i] > three;
  }
  for (int i = 0; beyond && i < count; i++)
    if (words[i] > three) ticks[i] = (uint8_t)tick_count(phase->network, words[i]);
}

static void gather_clocks(const Phase *phase, uint32_t first, int count, Batch *batch) {
  uint8_t ticks[BATCH];
  read_clocks(phase, first, count, ticks);
  int kept = batch->count;
  for (int i = 0; i < count; i++) {
    batch->sites[kept] = first + (uint32_t)i;
    batch->details[kept] = ticks[i];
    kept += ticks[i] != 0;
  }
  batch->count = kept;
}

static void gather_particles(const Phase *phase, uint32_t first, int count, Batch *batch) {
  const Geometry geometry = phase->network->geometry;
  uint8_t *restrict sites = phase->lattice + first;
  uint8_t edges[BATCH + 16];
  Point point = point_of(&geometry, first);
  for (int i = 0; i < count;) {
    const int length = MIN(count - i, geometry.size[0] - point.at[0]);
    const uint8_t row =
        (uint8_t)(edge_bits(&geometry, 1, point.at[1]) | edge_bits(&geometry, 2, point.at[2]));
    for (int k = 0; k < length; k += 16) memset(edges + i + k, row, 16);
    edges[i] = row | (uint8_t)edge_bits(&geometry, 0, point.at[0]);
    edges[i + length - 1] = row | (uint8_t)edge_bits(&geometry, 0, point.at[0] + length - 1);
    i += length;
    point.at[0] = 0;
    if (++point.at[1] == geometry.size[1]) point = (Point){{0, 0, point.at[2] + 1}};
  }
  for (int i = 0; i < count; i++) sites[i] |= sites[i] & SPECIES_BITS ? WAITING_TO_HOP : 0;
  size_t kept = (size_t)batch->count;
  for (int i = 0; i < count; i++) {
    batch->sites[kept] = first + (uint32_t)i;
    batch->details[kept] = edges[i];
    kept += sites[i] >> 7;
  }
  batch->count = (int)kept;
}

CLONED bool list_events(const Phase *phase, const Box *box, EventList *list) {
  const int32_t *size = phase->network->geometry.size;
  const bool hops = is_hop_phase(phase->part);
  Batch batch;
  batch.count = 0;
  // Whole rows that follow each other form one run, and so do whole planes.
  const bool whole_rows = box->high[0] - box->low[0] == size[0];
  const int rows = whole_rows ? box->high[1] - box->low[1] : 1;
  const int planes = whole_rows && rows == size[1] ? box->high[2] - box->low[2] : 1;
  const int64_t run = (int64_t)(box->high[0] - box->low[0]) * rows * planes;
  for (int z = box->low[2]; z < box->high[2]; z += planes) {
    for (int y = box->low[1]; y < box->high[1]; y += rows) {
      const int64_t first = ((int64_t)z * size[1] + y) * size[0] + box->low[0];
      for (int64_t done = 0; done < run; done += BATCH) {
        (hops ? gather_particles : gather_clocks)(phase, (uint32_t)(first + done),
                                                  (int)MIN((int64_t)BATCH, run - done), &batch);
        if (batch.count >= BATCH && !(hops ? flush_hops : flush_ticks)(phase, &batch, list))
          return false;
      }
    }
  }
  return !batch.count || (hops ? flush_hops : flush_ticks)(phase, &batch, list);
}

static void sort_nearly_sorted(Event *events, size_t count) {
  for (size_t e = 1; e < count; e++) {
    if (events[e - 1].key < events[e].key) continue;
    const Event event = events[e];
    size_t place = e;
    for (; place && events[place - 1].key > event.key; place--) events[place] = events[place - 1];
    events[place] = event;
  }
}

// Priorities are uniform, so two radix passes on their top bits leave little for an insertion sort.
// The first pass moves only a tag: an event's high digit and its index.
CLONED bool sort_events(EventList *list, EventList *spare) {
  enum { MOST_BITS = 11, INDEX_BITS = 32 - MOST_BITS };
  const size_t count = list->count;
  if (count < 2) return true;
  if (count >> INDEX_BITS) {
    qsort(list->items, count, sizeof *list->items, compare_events);
    return true;
  }
  spare->count = 0;
  if (!reserve_events(spare, count + count / 4 + 1)) return false;
  const int bits = MIN(MOST_BITS, (64 - __builtin_clzll(count) + 5) / 2);
  const uint32_t digits = 1U << bits;
  uint32_t high[1 << MOST_BITS],
      low[1 << MOST_BITS], *restrict tags = (uint32_t *)(spare->items + count);
  memset(high, 0, digits * sizeof *high);
  memset(low, 0, digits * sizeof *low);
  Event *restrict events = list->items, *restrict sorted = spare->items;
  for (size_t e = 0; e < count; e++) {
    const uint32_t both = (uint32_t)(events[e].key >> (64 - 2 * bits));
    high[both >> bits]++;
    low[both & (digits - 1)]++;
  }
  for (uint32_t digit = 0, high_sum = 0, low_sum = 0; digit < digits; digit++) {
    const uint32_t high_count = high[digit], low_count = low[digit];
    high[digit] = high_sum;
    low[digit] = low_sum;
    high_sum += high_count;
    low_sum += low_count;
  }
  for (uint32_t e = 0; e < count; e++) {
    const uint32_t both = (uint32_t)(events[e].key >> (64 - 2 * bits));
    tags[low[both & (digits - 1)]++] = both >> bits << INDEX_BITS | e;
  }
  for (size_t e = 0; e < count; e++)
    sorted[high[tags[e] >> INDEX_BITS]++] = events[tags[e] & ((1U << INDEX_BITS) - 1)];
  sort_nearly_sorted(sorted, count);
  const EventList emptied = {events, 0, list->capacity};
  *list = (EventList){sorted, count, spare->capacity};
  *spare = emptied;
  return true;
}

CLONED void run_retrying_ticks(const Phase *phase) {
  const Network *network = phase->network;
  const int64_t sites = network->geometry.sites;
  uint8_t *lattice = phase->lattice;
  int64_t total = 0;
  for (int64_t first = 0; first < sites; first += BATCH) {
    uint8_t ticks[BATCH];
    const int count = (int)MIN((int64_t)BATCH, sites - first);
    read_clocks(phase, (uint32_t)first, count, ticks);
    int sum = 0;
    for (int i = 0; i < count; i++) sum += ticks[i];
    total += sum;
  }
  Batch batch;
  for (int64_t first = 0; first < total; first += BATCH) {
    batch.count = (int)MIN((int64_t)BATCH, total - first);
    for (int i = 0; i < batch.count; i++) batch.sites[i] = (uint32_t)(first + i);
    make_blocks(phase, tick_tag(phase->part, 0), &batch);
    for (int i = 0, count = batch.count; i < count; i++)
      run_retrying_tick(network, lattice, batch.blocks[i]);
  }
}
