// One run of the event lists: its state, and its random numbers.
#pragma once

#include "events/events.h"
#include "rules/instants.h"

enum {
  SUPPLIED_BLOCKS = 64,
  WAITING_TO_HOP = 0x80,  // Marks a particle, so that one which has reacted by its turn is known.
  WORK_BETWEEN_LOOKS = 1 << 22
};

typedef struct {
  const Network *network;
  const Shortcuts *shortcuts;  // Optional.
  Roster roster;
  RateTree tree;  // All zeros unless `watching`.
  Pending pending;
  Tally tally;
  Stream stream;

  double clocks[MAX_SPECIES + 1];
  double held_clock;  // The fastest of those, at which a reservoir's sites tick whatever they hold.
  double ticks_before[MAX_SPECIES + 1];  // The rate of ticks of all earlier symbols.
  int64_t slice, fired, missed;
  bool watching;     // Events come from the tree, and not from the species' clocks.
  bool eased;        // Some particles of this hop phase are on a rim.
  uint32_t waiting;  // Particles that have yet to hop.

  int64_t work;  // Since the last look for a wish to stop, in hops.
  Cancellation cancellation;
  bool stopped;

  uint64_t drawn, supplied;  // Random words of this step. Those in `blocks` end at the latter.
  RandomBlock blocks[SUPPLIED_BLOCKS];
} EventRun;

// False once the run should stop.
RULE bool spend(EventRun *run, int64_t work) {
  if ((run->work += work) < WORK_BETWEEN_LOOKS) return !run->stopped;
  run->work = 0;
  return !(run->stopped = told_to_stop(&run->cancellation, 0));
}

RULE uint16_t marks_at(const Network *network, uint32_t site) {
  return network->sites.regions ? network->sites.regions[site] : 0;
}

RULE const Neighbours *neighbours_of(const Network *network, uint32_t site) {
  return &network->sites.around[network->sites.edges[site]];
}

INLINED_RULE void read_stencil(const EventRun *run, uint32_t site, Stencil *stencil) {
  const Neighbours *around = neighbours_of(run->network, site);
  const uint16_t *regions = run->network->sites.regions;
  const uint8_t *lattice = run->roster.lattice;
  uint64_t symbols = 0;
  stencil->ways = around->ways;
  stencil->sites[0] = site;
  stencil->symbols[0] = lattice[site] % WAITING_TO_HOP;
  ALWAYS_UNROLL
  for (int way = 0; way < MAX_WAYS; way++) {
    stencil->sites[1 + way] = site + around->step[way];
    if (way < AXIS_WAYS || around->ways >> AXIS_WAYS)
      symbols |= (uint64_t)lattice[stencil->sites[1 + way]] << 8 * way;
  }
  symbols &= (WAITING_TO_HOP - 1) * UINT64_C(0x0101010101010101);
  memcpy(stencil->symbols + 1, &symbols, sizeof symbols);
  memset(stencil->regions, 0, sizeof stencil->regions);
  for (int k = 0; regions && k <= MAX_WAYS; k++) stencil->regions[k] = regions[stencil->sites[k]];
}

LOOP_RULE void supply_words(EventRun *run, uint64_t first) {
  const uint64_t block = first / (4 * (uint64_t)SUPPLIED_BLOCKS) * SUPPLIED_BLOCKS;
  const uint32_t tag = random_tag(PURPOSE_EVENTS, (uint32_t)(block >> 32));
  uint32_t indices[SUPPLIED_BLOCKS];
  run->supplied = 4 * (block + SUPPLIED_BLOCKS);
  for (uint32_t i = 0; i < SUPPLIED_BLOCKS; i++) indices[i] = (uint32_t)block + i;
  if (run->shortcuts)
    run->shortcuts->random_blocks(run->stream, tag, indices, SUPPLIED_BLOCKS, run->blocks);
  for (int i = 0; !run->shortcuts && i < SUPPLIED_BLOCKS; i++)
    run->blocks[i] = philox(run->stream, tag, indices[i]);
}

// Up to `count` groups of one, two or four words, and at least one. It says how many.
RULE const uint32_t *take_words(EventRun *run, uint32_t each, uint32_t *count) {
  const uint64_t first = (run->drawn + each - 1) / each * each;
  if (first >= run->supplied) supply_words(run, first);
  const uint32_t ready = (uint32_t)(run->supplied - first) / each;
  if (ready < *count) *count = ready;
  run->drawn = first + (uint64_t)*count * each;
  return (const uint32_t *)(const void *)run->blocks + first % (4 * (uint64_t)SUPPLIED_BLOCKS);
}

RULE const uint32_t *take_group(EventRun *run, uint32_t each) {
  uint32_t count = 1;
  return take_words(run, each, &count);
}

// To nine digits, from single IEEE operations.
RULE double logarithm_of(double x) {
  int64_t bits;
  memcpy(&bits, &x, sizeof bits);
  const int64_t twos = (bits - INT64_C(0x3FE6A09E667F3BCD)) >> 52;  // Leaves x within a root of 2.
  bits -= twos * (INT64_C(1) << 52);
  memcpy(&x, &bits, sizeof x);
  const double s = (x - 1) / (x + 1), q = s * s;
  return (double)twos * 0.6931471805599453 +
         s * (2 + q * (2.0 / 3 + q * (2.0 / 5 + q * (2.0 / 7 + q * (2.0 / 9)))));
}

RULE double uniform_of(uint32_t word) {
  return ((double)word + 0.5) * (1.0 / 4294967296.0);
}

RULE double fine_uniform_of(uint32_t high, uint32_t low) {
  return (double)(int64_t)((uint64_t)high << 21 | low >> 11) * (1.0 / 9007199254740992.0);
}

// An exponential number with mean 1.
RULE double waiting_time(uint32_t word) {
  return -logarithm_of(uniform_of(word));
}
