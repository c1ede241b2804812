// A tick of a clock that all sites share. It runs at the fastest rate of any species, and one block
// of random words says where it falls and what it does there.
#pragma once

#include "rules/reacting.h"

RULE uint32_t tick_site(const Network *network, RandomBlock tick) {
  return wide_random_below(tick.word[0], tick.word[3], (uint32_t)network->geometry.sites);
}

// Draws further reactants until one has room for the products, and says if it found one. Random
// sites are probed for them: a probe takes just enough bits and is dropped if it is off the
// lattice, so all are equally likely.
LOOP_RULE bool find_stand_in(const Network *network, const uint8_t *lattice, const Outcome *outcome,
                             const RandomBlock *tick, uint32_t *found) {
  // A stream of its own gives the tick as many further numbers as it needs.
  const Stream stream = {(uint64_t)tick->word[3] << 32 | tick->word[2], tick->word[0],
                         tick->word[1]};
  const uint32_t sites = (uint32_t)network->geometry.sites, bits = network->site_bits;
  const uint64_t mask = ((uint64_t)1 << bits) - 1;
  const uint8_t reactant = lattice[*found];
  for (uint32_t index = 0, draws = 1;; index++) {
    const RandomBlock block = philox(stream, random_tag(PURPOSE_RETRY, 0), index);
    UNROLL
    for (int word = 0; word < 4; word += 2) {
      const uint64_t probes = (uint64_t)block.word[word + 1] << 32 | block.word[word];
      for (uint32_t used = 0; used + bits <= 64; used += bits) {
        const uint32_t site = *found = (uint32_t)(probes >> used & mask);
        if (site >= sites || lattice[site] != reactant ||
            !in_region(network, outcome->region, site))
          continue;
        if (set_size(neighbours_with(lattice, site, neighbours_of(network, site), 0)) >=
            outcome->extras)
          return true;
        if (++draws == REACTANT_DRAWS) return false;
      }
    }
  }
}

// The reaction that fires, or NULL.
RULE const Outcome *plan_tick(const Network *network, const uint8_t *lattice, uint32_t site,
                              RandomBlock tick, Firing *firing) {
  const Outcome *outcome =
      pick_outcome(network, network->symbols[lattice[site]].alone, tick.word[1]);
  if (!outcome) return NULL;
  Attempt attempt = plan_firing(network, lattice, site, outcome, tick.word[2], firing);
  if (attempt == LACKS_ROOM && network->retry &&
      find_stand_in(network, lattice, outcome, &tick, &site))
    attempt = plan_firing(network, lattice, site, outcome, tick.word[2], firing);
  return attempt == FIRES ? outcome : NULL;
}
