// What one tick of a reaction's clock does to a site and its neighbours.
#pragma once

#include "rules/network.h"

typedef struct {
  uint32_t site;
  uint8_t before, after;
} Change;

// The reactants' places come first, whether or not they change.
typedef struct {
  int count;
  Change changes[MAX_PRODUCTS];
} Firing;

typedef enum { FIRES, MISSES, LACKS_ROOM } Attempt;

// Sets of neighbours have a bit for each.
RULE uint32_t set_size(uint32_t set) {
  set -= set >> 1 & 0x15;
  return (set & 3) + (set >> 2 & 3) + (set >> 4);
}

RULE uint32_t neighbours_with(const uint8_t *lattice, uint32_t site, const Neighbours *around,
                              uint8_t symbol) {
  uint32_t set = 0;
  UNROLL
  for (int n = 0; n < 6; n++) set |= (uint32_t)(lattice[site + around->step[n]] == symbol) << n;
  return set & ((1U << around->count) - 1);
}

RULE uint32_t neighbours_open_to(const Network *network, uint32_t site, const Neighbours *around,
                                 uint8_t symbol) {
  uint32_t set = (1U << around->count) - 1;
  for (uint32_t n = 0; network->confined && n < around->count; n++)
    set ^= (uint32_t)!may_hold(network, symbol, site + around->step[n]) << n;
  return set;
}

// Draws one of a set, which must have some. What is left of the word can draw again.
RULE uint32_t draw_neighbour(uint32_t set, uint32_t *word) {
  const uint32_t size = set_size(set), skipped = random_below(*word, size);
  uint32_t chosen = 0, passed = 0;
  UNROLL
  for (int n = 0; n < 5; n++) {
    passed += set >> n & 1;
    chosen += passed <= skipped;
  }
  *word *= size;
  return chosen;
}

RULE void add_change(Firing *firing, uint32_t site, uint8_t before, uint8_t after) {
  const Change change = {site, before, after};
  firing->changes[firing->count++] = change;
}

RULE void apply_firing(const Firing *firing, uint8_t *lattice) {
  for (int i = 0; i < firing->count; i++)
    lattice[firing->changes[i].site] = firing->changes[i].after;
}

// Partners are drawn among the neighbours that exist, so a wall changes no rate. Only a reaction
// without partners reports a want of room, since another site may stand in for it.
RULE Attempt plan_firing(const Network *network, const uint8_t *lattice, uint32_t site,
                         const Outcome *outcome, uint32_t word, Firing *firing) {
  if (!in_region(network, outcome->region, site) || !may_hold(network, outcome->placed[0], site))
    return MISSES;
  firing->count = 0;
  add_change(firing, site, lattice[site], outcome->placed[0]);
  if (outcome->places + outcome->extras == 1) return FIRES;
  const Neighbours *around = neighbours_of(network, site);
  uint32_t others = (1U << around->count) - 1;
  for (int k = 1; k < outcome->places; k++) {
    if (!others) return MISSES;
    const uint32_t chosen = draw_neighbour(others, &word), other = site + around->step[chosen];
    if (lattice[other] != outcome->partners[k - 1] || !may_hold(network, outcome->placed[k], other))
      return MISSES;
    add_change(firing, other, lattice[other], outcome->placed[k]);
    others ^= 1U << chosen;
  }
  if (outcome->extras) others &= neighbours_with(lattice, site, around, 0);
  for (int k = 0; k < outcome->extras; k++) {
    const uint32_t open = neighbours_open_to(network, site, around, outcome->extra[k]);
    if (!(others & open)) return outcome->places == 1 && open ? LACKS_ROOM : MISSES;
    const uint32_t chosen = draw_neighbour(others & open, &word);
    add_change(firing, site + around->step[chosen], 0, outcome->extra[k]);
    others ^= 1U << chosen;
  }
  return FIRES;
}

// `slice` is counted from the job's first step.
RULE const float *rates_of(const Network *network, const Outcome *outcome, int64_t slice) {
  return network->rates + outcome->first_rate + (outcome->timed ? slice * outcome->rate_count : 0);
}

RULE float rate_at(const Network *network, const uint8_t *lattice, uint32_t site,
                   const Outcome *outcome, int64_t slice) {
  uint32_t index = 0;
  for (int k = 0; k < outcome->near_count; k++)
    index =
        index * (uint32_t)(2 * network->geometry.dims + 1) +
        set_size(neighbours_with(lattice, site, neighbours_of(network, site), outcome->near[k]));
  return rates_of(network, outcome, slice)[index + (outcome->near_count != 0)];
}

// False only if no tick could fire here, or under `retry` elsewhere.
RULE bool is_possible(const Network *network, const uint8_t *lattice, uint32_t site,
                      const Outcome *outcome) {
  if (!in_region(network, outcome->region, site) || !may_hold(network, outcome->placed[0], site))
    return false;
  const Neighbours *around = neighbours_of(network, site);
  uint32_t partners = 0;
  for (int k = 1; k < outcome->places; k++) {
    const uint32_t found = neighbours_with(lattice, site, around, outcome->partners[k - 1]) &
                           neighbours_open_to(network, site, around, outcome->placed[k]);
    if (!found || set_size(partners |= found) < (uint32_t)k) return false;
  }
  if (!outcome->extras || (network->retry && outcome->places == 1 && !outcome->instant))
    return true;
  const uint32_t room = neighbours_with(lattice, site, around, 0);
  return set_size(room) >= outcome->extras &&
         room & neighbours_open_to(network, site, around, outcome->extra[0]);
}
