// The simulator's rules: first-order reactions, then hops. Lattices have fewer than 2^32 sites.
//
// Each event has a key, its random priority followed by its site. A phase is defined as its events
// run in the order of their keys, and any order that keeps conflicting events so gives the same.
#pragma once

#include "rules/geometry.h"

enum {
  MAX_REACTIONS = 128,
  MAX_TICKS = 13,  // At one tick a site on average, more have a probability below 2^-32.
  REACTANT_DRAWS = 20,
  EDGE_CLASSES = 64,
  SPECIES_BITS = 0x0F,
  WAITING_TO_HOP = 0x80
};

typedef struct {
  uint32_t threshold;  // Cumulative among the outcomes of the same reactants, out of 2^31.
  uint8_t first, second;
  uint8_t reserved[2];
} Outcome;

typedef struct {
  uint8_t begin, end;
} OutcomeRange;

typedef struct {
  uint32_t count;
  uint32_t step[6];  // Added to a site, modulo 2^32.
} Neighbours;

typedef struct {
  Geometry geometry;
  int32_t retry;
  int32_t parts;  // The reaction phase is cut into parts with at most one tick a site on average.
  uint32_t at_most_ticks[MAX_TICKS];  // The cumulative Poisson distribution, out of 2^32.
  OutcomeRange alone[MAX_SPECIES + 1];
  OutcomeRange meeting[MAX_SPECIES + 1][MAX_SPECIES + 1];
  Outcome outcomes[MAX_REACTIONS];
  Neighbours around[EDGE_CLASSES];
} Network;

typedef struct {
  uint64_t key;
  uint32_t choice;  // Picks the outcome.
  uint32_t place;   // A hop's target, or the random word that places a second product.
} Event;

RULE uint32_t event_site(uint64_t key) {
  return (uint32_t)key;
}

// Two bits an axis: at its low end, and at its high end.
RULE int edge_bits(const Geometry *geometry, int axis, int32_t at) {
  return ((at == 0) | (at == geometry->size[axis] - 1) << 1) << (2 * axis);
}

RULE const Neighbours *neighbours_of(const Network *network, uint32_t site) {
  const Geometry *geometry = &network->geometry;
  const Point point = point_of(geometry, site);
  return &network
              ->around[edge_bits(geometry, 0, point.at[0]) | edge_bits(geometry, 1, point.at[1]) |
                       edge_bits(geometry, 2, point.at[2])];
}

// The outcome that a random word picks, or -1 for none.
RULE int pick_outcome(const Network *network, OutcomeRange range, uint32_t word) {
  for (int o = range.begin; o < range.end; o++)
    if (word >> 1 < network->outcomes[o].threshold) return o;
  return -1;
}

// Every site has a Poisson clock at the largest total rate. Four sites share a block.
RULE int tick_count(const Network *network, uint32_t word) {
  int ticks = 0;
  while (ticks < MAX_TICKS && word > network->at_most_ticks[ticks]) ticks++;
  return ticks;
}

RULE int site_ticks(const Network *network, Stream stream, int part, uint32_t site) {
  const RandomBlock block = philox(stream, random_tag(PURPOSE_CLOCK, (uint32_t)part), site >> 2);
  return tick_count(network, block_word(block, (int)(site & 3)));
}

RULE uint32_t tick_tag(int part, int tick) {
  return random_tag(PURPOSE_REACTION, (uint32_t)(part << 4 | tick));
}

// Given their number, a clock's ticks are uniform in time. The tick's index keeps keys distinct.
RULE Event tick_event(RandomBlock block, uint32_t site, int tick) {
  const uint64_t priority = (block.word[0] & ~15U) | (uint32_t)tick;
  const Event event = {priority << 32 | site, block.word[1], block.word[2]};
  return event;
}

// Returns false, having changed nothing, when a second product finds no free neighbour.
RULE bool place_products(const Network *network, uint8_t *lattice, uint32_t site, Outcome outcome,
                         uint32_t word) {
  if (outcome.second) {
    const Neighbours *around = neighbours_of(network, site);
    uint32_t free_sites = 0, free_steps = 0;  // Three bits for each free neighbour.
    for (uint32_t n = 0; n < around->count; n++) {
      const uint32_t is_free = !(lattice[site + around->step[n]] & SPECIES_BITS);
      free_steps |= n * is_free << (3 * free_sites);
      free_sites += is_free;
    }
    if (!free_sites) return false;
    const uint32_t chosen = free_steps >> (3 * random_below(word, free_sites)) & 7;
    lattice[site + around->step[chosen]] = outcome.second;
  }
  lattice[site] = outcome.first;
  return true;
}

// A tick under `crowded = skip`. It touches its site and the site's neighbours.
RULE void run_tick(const Network *network, uint8_t *lattice, Event event) {
  const uint32_t site = event_site(event.key);
  const int outcome = pick_outcome(network, network->alone[lattice[site]], event.choice);
  if (outcome >= 0) place_products(network, lattice, site, network->outcomes[outcome], event.place);
}

// Under `crowded = retry` the order is serial anyway, so the clocks give only the number of ticks
// and each tick, from the block tick_tag(part, 0) at its index, draws its own site.
RULE void run_retrying_tick(const Network *network, uint8_t *lattice, Stream stream, int part,
                            uint32_t index, RandomBlock block) {
  const uint32_t sites = (uint32_t)network->geometry.sites;
  uint32_t site = wide_random_below(block.word[0], block.word[3], sites);
  const uint8_t reactant = lattice[site];
  const int outcome = pick_outcome(network, network->alone[reactant], block.word[1]);
  if (outcome < 0) return;
  // A key of its own gives the tick as many further numbers as its search needs.
  const Stream search = {(uint64_t)block.word[3] << 32 | block.word[2], index, stream.epoch};
  uint32_t searched = 0;
  for (int draws = 1;
       !place_products(network, lattice, site, network->outcomes[outcome], block.word[2]) &&
       draws < REACTANT_DRAWS;
       draws++) {
    do {
      block = philox(search, random_tag(PURPOSE_RETRY, (uint32_t)part), searched++);
      site = wide_random_below(block.word[0], block.word[3], sites);
    } while (lattice[site] != reactant);
  }
}

// The hop of the particle that is on `site` when the phase starts.
RULE Event hop_event(RandomBlock block, uint32_t site, const Neighbours *around) {
  const Event event = {(uint64_t)block.word[0] << 32 | site, block.word[1],
                       site + around->step[random_below(block.word[2], around->count)]};
  return event;
}

// A hop touches its site and its target. Products and moved particles lack WAITING_TO_HOP.
RULE void run_hop(const Network *network, uint8_t *lattice, Event event) {
  const uint32_t site = event_site(event.key), target = event.place;
  if (!(lattice[site] & WAITING_TO_HOP)) return;
  const uint8_t mover = lattice[site] & SPECIES_BITS, occupant = lattice[target];
  const int outcome =
      pick_outcome(network, network->meeting[mover][occupant & SPECIES_BITS], event.choice);
  if (outcome >= 0 && target != site) {
    lattice[target] = network->outcomes[outcome].first;
    lattice[site] = network->outcomes[outcome].second;
    return;
  }
  const uint8_t moved = (uint8_t)(mover * !occupant);
  lattice[target] = occupant | moved;
  lattice[site] = mover ^ moved;
}
