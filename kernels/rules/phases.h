// The simulator for a large lattice that many threads share. Its rates are constant, and no species
// is confined.
//
// Each event has a key, its random priority followed by its site. A phase is defined as its events
// run in the order of their keys, and any order that keeps conflicting events so gives the same.
#pragma once

#include "rules/ticks.h"

enum { SPECIES_BITS = 0x3F };

// A time step's phases in order. A part of a reaction phase has its number among all of the step's,
// and the hop phase of substep k has -1 - k.
RULE int phase_count(const Network *network) {
  return network->substeps * (network->parts + 1);
}

RULE int phase_part(const Network *network, int phase) {
  const int substep = phase / (network->parts + 1);
  return phase % (network->parts + 1) < network->parts ? phase - substep : -1 - substep;
}

RULE bool is_hop_phase(int part) {
  return part < 0;
}

typedef struct {
  uint64_t key;
  uint32_t choice;  // Picks the outcome.
  uint32_t place;   // A hop's target, or the random word that places a second product.
} Event;

RULE uint32_t event_site(uint64_t key) {
  return (uint32_t)key;
}

// For qsort.
RULE int compare_events(const void *left, const void *right) {
  const uint64_t a = ((const Event *)left)->key, b = ((const Event *)right)->key;
  return (a > b) - (a < b);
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

// A tick under `crowded = skip`. It touches its site and the site's neighbours.
RULE void run_tick(const Network *network, uint8_t *lattice, Event event) {
  const uint32_t site = event_site(event.key);
  const Outcome *outcome =
      pick_outcome(network, network->symbols[lattice[site]].alone, event.choice);
  Firing firing;
  if (outcome && plan_firing(network, lattice, site, outcome, event.place, &firing) == FIRES)
    apply_firing(&firing, lattice);
}

// Under `crowded = retry` the order is serial anyway, so the clocks give only the number of ticks
// and each tick, from the block tick_tag(part, 0) at its index, draws its own site.
RULE void run_retrying_tick(const Network *network, uint8_t *lattice, RandomBlock tick) {
  Firing firing;
  if (plan_tick(network, lattice, tick_site(network, tick), tick, &firing))
    apply_firing(&firing, lattice);
}

RULE uint32_t hop_tag(int part) {
  return random_tag(PURPOSE_HOP, (uint32_t)(-1 - part));
}

// A slow particle sits out some phases. It can still be hopped onto.
RULE bool particle_acts(const Network *network, uint8_t particle, RandomBlock block) {
  return block.word[3] >> 1 < network->symbols[particle & SPECIES_BITS].acts;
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
  const Outcome *outcome = pick_meeting(network, mover, occupant & SPECIES_BITS, event.choice);
  if (outcome && target != site) {
    lattice[site] = outcome->placed[0];
    lattice[target] = outcome->placed[1];
    return;
  }
  const uint8_t moved = (uint8_t)(mover * !occupant);
  lattice[target] = occupant | moved;
  lattice[site] = mover ^ moved;
}
