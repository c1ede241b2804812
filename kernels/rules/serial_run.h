// A run that one thread takes event by event. It can stop anywhere and go on later, with the same
// result. Its scratch memory begins as zeros.
#pragma once

#include "rules/roster.h"
#include "rules/tallies.h"

#ifdef __CUDACC__
enum { SUPPLIED_BLOCKS = 1 };
#else
enum { SUPPLIED_BLOCKS = 64 };
#endif

typedef enum { BEGIN_STEP, BEGIN_REACTIONS, REACTING, BEGIN_HOPS, HOPPING } SerialStage;

typedef struct {
  uint64_t drawn;  // Random words, in this step.
  double left;     // Of the present stretch of reactions, in steps.
  int64_t slice, fired, missed;
  int64_t ticks;  // That are left in a busy substep.
  int32_t steps_done, stage;
  int32_t moment;    // The step has substeps times slices of these.
  int32_t busy;      // So much happens in this step that the lists are not kept up.
  int32_t watching;  // Events come from the tree, and not from the species' clocks.
  int32_t moved;     // The last hop phase had some.
  uint32_t waiting;  // Particles that have yet to hop.
  uint32_t ends[MAX_SPECIES + 1];
  double clocks[MAX_SPECIES + 1];
  RateTree tree;
} SerialState;

// Faster ways to the same results.
typedef struct {
  void (*random_blocks)(Stream stream, uint32_t tag, const uint32_t *indices, int count,
                        RandomBlock *blocks);
  void (*list_particles)(const Roster *roster, uint32_t sites);
} Shortcuts;

typedef struct {
  const Network *network;
  SerialState *state;
  Roster roster;
  Tally tally;       // Of the first step, and below of the present one.
  int32_t *tallies;  // [step][channel][patch]
  uint8_t *frames;   // The first is given.
  int32_t steps;
  Stream stream;  // Its epoch is the number of the step before the first.
  int64_t effort;
  const Shortcuts *shortcuts;  // Optional.
  uint64_t supplied;           // The words in `blocks` end here.
  RandomBlock blocks[SUPPLIED_BLOCKS];
} SerialRun;

// Vectors may write past a list's end.
RULE int64_t list_room(int64_t sites) {
  return sites + 16;
}

RULE int64_t serial_bytes(int64_t sites) {
  RateTree tree;
  shape_tree((uint32_t)sites, &tree);
  return ((int64_t)sizeof(SerialState) + 4 * (3 * list_room(sites) + tree.starts[tree.levels]) +
          127) /
         128 * 128;
}

// The run's network, frames, steps, stream, tally and shortcuts are the caller's to set.
RULE void attach_scratch(SerialRun *run, uint8_t *scratch) {
  const int64_t sites = run->network->geometry.sites;
  SerialState *state = run->state = (SerialState *)(void *)scratch;
  uint32_t *lists = (uint32_t *)(void *)(state + 1);
  const Roster roster = {run->frames + (state->steps_done + 1) * sites,
                         state->ends,
                         lists,
                         lists + list_room(sites),
                         lists + 2 * list_room(sites),
                         run->network->species};
  run->roster = roster;
  run->tallies = run->tally.counts;
  if (run->tallies) run->tally.counts += state->steps_done * tally_size(&run->tally);
  run->supplied = 0;
  shape_tree((uint32_t)sites, &state->tree);
  state->tree.nodes = (float *)(void *)(lists + 3 * list_room(sites));
}

RULE void make_lists(SerialRun *run) {
  const uint32_t sites = (uint32_t)run->network->geometry.sites;
#ifdef __CUDACC__
  list_particles(&run->roster, sites);
#else
  (run->shortcuts ? run->shortcuts->list_particles : list_particles)(&run->roster, sites);
#endif
  run->effort -= sites / 8 + run->roster.ends[run->roster.species];
}

RULE void supply_words(SerialRun *run, uint64_t first) {
  const uint64_t block = first / (4 * SUPPLIED_BLOCKS) * SUPPLIED_BLOCKS;
  const uint32_t tag = random_tag(PURPOSE_SERIAL, (uint32_t)(block >> 32));
  Stream stream = run->stream;
  uint32_t indices[SUPPLIED_BLOCKS];
  stream.epoch += (uint32_t)run->state->steps_done + 1;
  run->supplied = 4 * (block + SUPPLIED_BLOCKS);
  for (uint32_t i = 0; i < SUPPLIED_BLOCKS; i++) indices[i] = (uint32_t)block + i;
#ifndef __CUDACC__
  if (run->shortcuts) {
    run->shortcuts->random_blocks(stream, tag, indices, SUPPLIED_BLOCKS, run->blocks);
    return;
  }
#endif
  for (int i = 0; i < SUPPLIED_BLOCKS; i++) run->blocks[i] = philox(stream, tag, indices[i]);
}

// Up to `count` groups of one, two or four words, and at least one. It says how many.
RULE const uint32_t *take_words(SerialRun *run, uint32_t each, uint32_t *count) {
  const uint64_t first = (run->state->drawn + each - 1) / each * each;
  if (first >= run->supplied) supply_words(run, first);
  const uint32_t ready = (uint32_t)(run->supplied - first) / each;
  if (ready < *count) *count = ready;
  run->state->drawn = first + (uint64_t)*count * each;
  return (const uint32_t *)(const void *)run->blocks + first % (4 * SUPPLIED_BLOCKS);
}

RULE const uint32_t *take_group(SerialRun *run, uint32_t each) {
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

// An exponential number with mean 1.
RULE double waiting_time(uint32_t word) {
  return -logarithm_of(uniform_of(word));
}

// A Poisson number: how many waiting times fit into `mean`. One logarithm serves eight of them.
LOOP_RULE int64_t draw_poisson(SerialRun *run, double mean) {
  for (int64_t count = 0;; count += 8) {
    double chances[8];
    UNROLL
    for (int half = 0; half < 8; half += 4) {
      const uint32_t *words = take_group(run, 4);
      UNROLL
      for (int k = 0; k < 4; k++) chances[half + k] = uniform_of(words[k]);
    }
    UNROLL
    for (int k = 1; k < 8; k++) chances[k] *= chances[k - 1];
    const double left = mean + logarithm_of(chances[7]);
    if (left < 0) {
      UNROLL
      for (int k = 0; k < 7; k++) count += mean + logarithm_of(chances[k]) >= 0;
      return count;
    }
    mean = left;
  }
}
