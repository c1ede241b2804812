// The simulator's rules: reactions on clocks, then hops. Lattices have fewer than 2^32 sites.
//
// Each event has a key, its random priority followed by its site. A phase is defined as its events
// run in the order of their keys, and any order that keeps conflicting events so gives the same.
#pragma once

#include "rules/tallies.h"
#include "rules/zone.h"

enum {
  MAX_REACTIONS = 128,
  MAX_REACTANTS = 3,
  MAX_PRODUCTS = 7,
  MAX_TICKS = 13,  // At one tick a site on average, more have a probability below 2^-32.
  REACTANT_DRAWS = 20,
  EDGE_CLASSES = 64,
  SPECIES_BITS = 0x0F,
  WAITING_TO_HOP = 0x80
};

typedef struct {
  uint32_t threshold;  // Cumulative among the outcomes of the same reactants, out of 2^31.
  uint8_t first, second;
  uint8_t general;   // If not 0, this less 1 is the reaction's place among the general ones.
  uint8_t reaction;  // Its place in the config.
} Outcome;

// A reaction on a clock that has partners, a region or more than two products. The first three
// products take the places of the reactants, and `extra` ones go to free neighbours.
typedef struct {
  uint8_t partners[MAX_REACTANTS - 1], placed[MAX_REACTANTS], extra[MAX_PRODUCTS - 1];
  uint8_t region;  // Counted from 1; 0 is everywhere.
} GeneralReaction;

typedef struct {
  uint32_t total;  // The last outcome's threshold, or 0 with none.
  uint32_t begin;
} OutcomeRange;

typedef struct {
  uint32_t count;
  uint32_t step[6];  // Added to a site, modulo 2^32. Those beyond `count` are 0.
} Neighbours;

// A firing is tallied in the patch where `symbol` was.
typedef struct {
  uint8_t symbol;
  uint8_t catalyst, crosser;  // If not 0, it may reach across a face for this, and is tallied so.
} Anchor;

typedef struct {
  Geometry geometry;
  uint32_t reciprocal[2][2];  // (2^64 - 1) / size for x and y, as high and low words.
  uint32_t site_bits;         // Enough for any site's number, and at least 1.
  int32_t retry;
  int32_t parts;  // The reaction phase is cut into parts with at most one tick a site on average.
  int32_t substeps;  // Each is a reaction phase and a hop phase.
  int32_t all_act;
  uint32_t acts[MAX_SPECIES + 1];     // The chance to act in a hop phase, out of 2^31.
  uint32_t at_most_ticks[MAX_TICKS];  // The cumulative Poisson distribution, out of 2^32.
  OutcomeRange alone[MAX_SPECIES + 1];
  OutcomeRange meeting[MAX_SPECIES + 1][MAX_SPECIES + 1];
  Outcome outcomes[MAX_REACTIONS];
  Neighbours around[EDGE_CLASSES];
  GeneralReaction general[MAX_REACTIONS];
  Anchor anchors[MAX_REACTIONS];
  Zone regions[MAX_REGIONS];
} Network;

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

// Two bits an axis: at its low end, and at its high end.
RULE int edge_bits(const Geometry *geometry, int axis, int32_t at) {
  return ((at == 0) | (at == geometry->size[axis] - 1) << 1) << (2 * axis);
}

// Divides by a side of the lattice with two multiplications, exactly for any site.
RULE uint32_t divide_by_side(const Network *network, int axis, uint32_t value) {
  return wide_random_below(network->reciprocal[axis][0], network->reciprocal[axis][1], value + 1);
}

RULE const Neighbours *neighbours_of(const Network *network, uint32_t site) {
  const Geometry *geometry = &network->geometry;
  const uint32_t row = divide_by_side(network, 0, site), z = divide_by_side(network, 1, row);
  const uint32_t x = site - row * (uint32_t)geometry->size[0],
                 y = row - z * (uint32_t)geometry->size[1];
  return &network->around[edge_bits(geometry, 0, (int32_t)x) | edge_bits(geometry, 1, (int32_t)y) |
                          edge_bits(geometry, 2, (int32_t)z)];
}

// The outcome that a random word picks, or -1 for none.
RULE int pick_outcome(const Network *network, OutcomeRange range, uint32_t word) {
  if (word >> 1 >= range.total) return -1;
  int outcome = (int)range.begin;
  while (word >> 1 >= network->outcomes[outcome].threshold) outcome++;
  return outcome;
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

// Draws one of the neighbours in a set, and takes it out. What is left of the word can draw again.
RULE uint32_t take_neighbour(uint32_t *set, uint32_t *word) {
  uint32_t count = 0, chosen = 0;
  for (int n = 0; n < 6; n++) count += *set >> n & 1;
  for (uint32_t passed = *set & 1, skipped = random_below(*word, count); passed <= skipped;)
    passed += *set >> ++chosen & 1;
  *word *= count;
  *set ^= 1U << chosen;
  return chosen;
}

RULE bool in_region(const Network *network, Outcome outcome, uint32_t site) {
  const int region = outcome.general ? network->general[outcome.general - 1].region : 0;
  return !region || zone_holds(&network->regions[region - 1], point_of(&network->geometry, site));
}

// Partners are drawn among the neighbours that exist, so a wall changes no rate. Only a reaction
// without partners reports a want of room, since another site may stand in for it.
RULE bool run_general(const Network *network, uint8_t *lattice, uint32_t site, Outcome outcome,
                      uint32_t word) {
  const GeneralReaction *reaction = &network->general[outcome.general - 1];
  const Neighbours *around = neighbours_of(network, site);
  uint32_t others = (1U << around->count) - 1, free_set = 0,
           partner_sites[MAX_REACTANTS - 1] = {site, site};
  int extra = 0, room = 0;
  if (!in_region(network, outcome, site)) return true;
  for (int k = 0; k < MAX_REACTANTS - 1 && reaction->partners[k]; k++) {
    if (!others) return true;
    partner_sites[k] += around->step[take_neighbour(&others, &word)];
    if (lattice[partner_sites[k]] != reaction->partners[k]) return true;
  }
  while (extra < MAX_PRODUCTS - 1 && reaction->extra[extra]) extra++;
  for (uint32_t n = 0; n < around->count; n++) {
    free_set |= (uint32_t)!lattice[site + around->step[n]] << n;
    room += !lattice[site + around->step[n]];
  }
  if (room < extra) return reaction->partners[0] != 0;
  for (int k = 0; k < extra; k++)
    lattice[site + around->step[take_neighbour(&free_set, &word)]] = reaction->extra[k];
  lattice[partner_sites[1]] = reaction->placed[2];
  lattice[partner_sites[0]] = reaction->placed[1];
  lattice[site] = reaction->placed[0];  // Last, since it stands in for absent partners above.
  return true;
}

// Returns false, having changed nothing, when a further product finds no free neighbour.
RULE bool place_products(const Network *network, uint8_t *lattice, uint32_t site, Outcome outcome,
                         uint32_t word) {
  if (outcome.general) return run_general(network, lattice, site, outcome, word);
  if (outcome.second) {
    const Neighbours *around = neighbours_of(network, site);
    uint32_t free_set = 0, free_sites = 0;
    UNROLL
    for (int n = 0; n < 6; n++) {  // A step of 0 leads to no neighbour.
      const uint32_t is_free =
          !(lattice[site + around->step[n]] & SPECIES_BITS) & (around->step[n] != 0);
      free_set |= is_free << n;
      free_sites += is_free;
    }
    if (!free_set) return false;
    // The chosen one is the first at which the running count of free neighbours passes the draw.
    const uint32_t skipped = random_below(word, free_sites);
    uint32_t chosen = 0, passed = 0;
    UNROLL
    for (int n = 0; n < 5; n++) {
      passed += free_set >> n & 1;
      chosen += passed <= skipped;
    }
    lattice[site + around->step[chosen]] = outcome.second;
  }
  lattice[site] = outcome.first;
  return true;
}

// Any neighbour of the catalyst's kind is as likely as another to have been the one.
RULE void tally_reach(const Network *network, uint32_t centre, Anchor rule, uint64_t before,
                      uint32_t word, const Tally *tally) {
  const Neighbours *around = neighbours_of(network, centre);
  uint32_t alike = 0;
  for (uint32_t n = 0; n < around->count; n++) alike += (uint8_t)(before >> 8 * n) == rule.catalyst;
  uint32_t chosen = (word * 0x9E3779B1U >> 16) * alike >> 16;
  for (uint32_t n = 0; n < around->count; n++)
    if ((uint8_t)(before >> 8 * n) == rule.catalyst && !chosen--)
      tally_move(tally, &network->geometry, rule.crosser, centre, centre + around->step[n]);
}

// place_products, with the firing tallied if there is one.
RULE bool fire_outcome(const Network *network, uint8_t *lattice, uint32_t site, Outcome outcome,
                       uint32_t word, const Tally *tally) {
  if (!tally->counts) return place_products(network, lattice, site, outcome, word);
  if (!outcome.general && !outcome.second) {
    add_to_tally(tally, outcome.reaction, tally_patch(tally, site), lattice[site] != outcome.first);
    lattice[site] = outcome.first;
    return true;
  }
  const Neighbours *around = neighbours_of(network, site);
  const Anchor rule = network->anchors[outcome.reaction];
  const uint8_t own = lattice[site], wanted = rule.symbol;
  uint64_t before = 0;  // A byte for each neighbour.
  for (uint32_t n = 0; n < around->count; n++)
    before |= (uint64_t)lattice[site + around->step[n]] << 8 * n;
  if (!place_products(network, lattice, site, outcome, word)) return false;
  uint32_t anchor = site, changes = lattice[site] != own;
  for (uint32_t n = 0; n < around->count; n++) {
    const uint32_t other = site + around->step[n];
    const uint8_t old = (uint8_t)(before >> 8 * n);
    changes += lattice[other] != old;
    if (own != wanted && old == wanted && (anchor == site || lattice[other] != old)) anchor = other;
  }
  if (!changes) return true;
  add_to_tally(tally, outcome.reaction, tally_patch(tally, anchor), 1);
  if (!tally->patch_of) return true;
  if (tally_patch(tally, anchor) != tally_patch(tally, site))
    tally_move(tally, &network->geometry, rule.crosser, anchor, site);
  else if (rule.crosser && own != rule.catalyst)
    tally_reach(network, site, rule, before, word, tally);
  tally_change(tally, &network->geometry, site, site, anchor, own, lattice[site]);
  for (uint32_t n = 0; n < around->count; n++)
    tally_change(tally, &network->geometry, site + around->step[n], site, anchor,
                 (uint8_t)(before >> 8 * n), lattice[site + around->step[n]]);
  return true;
}

// A tick under `crowded = skip`. It touches its site and the site's neighbours.
RULE void run_tick(const Network *network, uint8_t *lattice, Event event, const Tally *tally) {
  const uint32_t site = event_site(event.key);
  const int outcome = pick_outcome(network, network->alone[lattice[site]], event.choice);
  if (outcome >= 0)
    fire_outcome(network, lattice, site, network->outcomes[outcome], event.place, tally);
}

// Draws further reactants until one has a free neighbour. Random sites are probed for them: a probe
// takes just enough bits and is dropped if it is off the lattice, so all are equally likely.
RULE void retry_elsewhere(const Network *network, uint8_t *lattice, uint8_t reactant,
                          Outcome outcome, RandomBlock tick, const Tally *tally) {
  // A stream of its own gives the tick as many further numbers as it needs.
  const Stream stream = {(uint64_t)tick.word[3] << 32 | tick.word[2], tick.word[0], tick.word[1]};
  const uint32_t sites = (uint32_t)network->geometry.sites, bits = network->site_bits;
  const uint64_t mask = ((uint64_t)1 << bits) - 1;
  for (uint32_t index = 0, draws = 1;; index++) {
    const RandomBlock block = philox(stream, random_tag(PURPOSE_RETRY, 0), index);
    UNROLL
    for (int word = 0; word < 4; word += 2) {
      const uint64_t probes = (uint64_t)block.word[word + 1] << 32 | block.word[word];
      for (uint32_t used = 0; used + bits <= 64; used += bits) {
        const uint32_t site = (uint32_t)(probes >> used & mask);
        if (site >= sites || lattice[site] != reactant || !in_region(network, outcome, site))
          continue;
        if (fire_outcome(network, lattice, site, outcome, tick.word[2], tally) ||
            ++draws == REACTANT_DRAWS)
          return;
      }
    }
  }
}

// Under `crowded = retry` the order is serial anyway, so the clocks give only the number of ticks
// and each tick, from the block tick_tag(part, 0) at its index, draws its own site.
RULE void run_retrying_tick(const Network *network, uint8_t *lattice, RandomBlock block,
                            const Tally *tally) {
  const uint32_t site =
      wide_random_below(block.word[0], block.word[3], (uint32_t)network->geometry.sites);
  const uint8_t reactant = lattice[site];
  const int outcome = pick_outcome(network, network->alone[reactant], block.word[1]);
  if (outcome >= 0 &&
      !fire_outcome(network, lattice, site, network->outcomes[outcome], block.word[2], tally))
    retry_elsewhere(network, lattice, reactant, network->outcomes[outcome], block, tally);
}

RULE uint32_t hop_tag(int part) {
  return random_tag(PURPOSE_HOP, (uint32_t)(-1 - part));
}

// A slow particle sits out some phases. It can still be hopped onto.
RULE bool particle_acts(const Network *network, uint8_t particle, RandomBlock block) {
  return block.word[3] >> 1 < network->acts[particle & SPECIES_BITS];
}

// The hop of the particle that is on `site` when the phase starts.
RULE Event hop_event(RandomBlock block, uint32_t site, const Neighbours *around) {
  const Event event = {(uint64_t)block.word[0] << 32 | site, block.word[1],
                       site + around->step[random_below(block.word[2], around->count)]};
  return event;
}

RULE void tally_meeting(const Network *network, Outcome outcome, uint32_t site, uint32_t target,
                        uint8_t mover, uint8_t occupant, const Tally *tally) {
  const Anchor rule = network->anchors[outcome.reaction];
  const uint32_t anchor = mover == rule.symbol ? site : target;
  tally_move(tally, &network->geometry, rule.crosser, anchor, anchor == site ? target : site);
  add_to_tally(tally, outcome.reaction, tally_patch(tally, anchor), 1);
  tally_change(tally, &network->geometry, site, anchor, anchor, mover, outcome.second);
  tally_change(tally, &network->geometry, target, anchor, anchor, occupant, outcome.first);
}

// A hop touches its site and its target. Products and moved particles lack WAITING_TO_HOP.
RULE void run_hop(const Network *network, uint8_t *lattice, Event event, const Tally *tally) {
  const uint32_t site = event_site(event.key), target = event.place;
  if (!(lattice[site] & WAITING_TO_HOP)) return;
  const uint8_t mover = lattice[site] & SPECIES_BITS, occupant = lattice[target];
  const int outcome =
      pick_outcome(network, network->meeting[mover][occupant & SPECIES_BITS], event.choice);
  if (outcome >= 0 && target != site) {
    lattice[target] = network->outcomes[outcome].first;
    lattice[site] = network->outcomes[outcome].second;
    if (tally->counts)
      tally_meeting(network, network->outcomes[outcome], site, target, mover,
                    occupant & SPECIES_BITS, tally);
    return;
  }
  const uint8_t moved = (uint8_t)(mover * !occupant);
  lattice[target] = occupant | moved;
  lattice[site] = mover ^ moved;
  if (tally->counts && tally->patch_of) tally_move(tally, &network->geometry, moved, site, target);
}
