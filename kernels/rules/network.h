// A reaction network as the simulator's tables. Lattices have fewer than 2^32 sites.
//
// A time step has one or more substeps. In each, the reactions run on their clocks while nothing
// moves, and then the particles hop once, in random order.
#pragma once

#include "rules/geometry.h"

enum {
  MAX_REACTIONS = 512,
  MAX_REACTANTS = 3,
  MAX_PRODUCTS = 7,
  MAX_TICKS = 13,  // At one tick a site on average, more have a probability below 2^-32.
  REACTANT_DRAWS = 20,
  EDGE_CLASSES = 64,
  HEADINGS = 60,     // Any number of neighbours divides it.
  STEP_SLICES = 16,  // A rate that follows the time is constant in each.
  RIM_HASTE = 3,     // A particle on a rim tries so many times more hops, and refuses some.
  FULL_EASE = 255,
  WAITING_TO_HOP = 0x80
};
// An instant reaction has a rate that no other can compete with.
#define INSTANT_RATE 1e24F

// A firing is tallied in the patch where `symbol` was.
typedef struct {
  uint8_t symbol;
  uint8_t catalyst;  // If not 0, it may reach across a face for this, and is tallied so.
  uint16_t crosser;
} Anchor;

// A reaction. Its places are a site and the partners' beside it, and the `extra` products go to
// free neighbours. On a hop, the places are the mover's and the target.
typedef struct {
  uint32_t threshold;  // Cumulative among the outcomes of the same reactants, out of 2^31.
  // Its rates in a step: the largest, and then any for each set of neighbours. If it is `timed`,
  // each slice of the job's steps has so many.
  int32_t first_rate, rate_count;
  uint16_t reaction;  // Its place in the config.
  Anchor anchor;
  uint8_t places, extras, near_count, timed, instant;
  uint8_t region;  // Counted from 1; 0 is everywhere.
  uint8_t partners[MAX_REACTANTS - 1], placed[MAX_REACTANTS], extra[MAX_PRODUCTS - 1];
  uint8_t near[MAX_NEAR];
} Outcome;

typedef struct {
  uint32_t total;  // The last outcome's threshold, or 0 with none.
  uint16_t begin, end;
} OutcomeRange;

// What a species does, or the empty site.
typedef struct {
  OutcomeRange alone;  // On its clock.
  uint32_t acts;       // The chance to act in a hop phase, out of 2^31.
  float gap;           // If that is small, -1 / log(1 - chance); otherwise 0.
  uint8_t home, rim;   // The region that confines it, and its table of eases. Counted from 1.
} Symbol;

typedef struct {
  uint32_t count;
  uint32_t step[6];  // Added to a site, modulo 2^32. Those beyond `count` are 0.
} Neighbours;

// Tables by site, which all runs share. Each is NULL unless it is needed.
typedef struct {
  const uint8_t *edges;     // Its class among the network's `around`.
  const uint32_t *steps;    // [class][heading]: to the neighbour that way.
  const uint16_t *regions;  // A bit for each.
  const uint8_t *eases;     // [rim][site][neighbour]: the chance of a hop, out of FULL_EASE.
  int64_t rims;
} SiteMap;

typedef struct {
  Geometry geometry;
  uint32_t reciprocal[2][2];  // (2^64 - 1) / size for x and y, as high and low words.
  uint32_t site_bits;         // Enough for any site's number, and at least 1.
  int32_t serial;             // It follows serial.h, and otherwise phases.h.
  int32_t tickable;           // One clock at the fastest rate can serve all sites.
  int32_t species, retry, substeps;
  float ticks;    // Of that clock, for each site and substep.
  int32_t parts;  // The reaction phase is cut into parts with at most one tick a site on average.
  int32_t all_act, meets, confined, timed, has_instants;
  int32_t outcome_count;
  uint32_t at_most_ticks[MAX_TICKS];  // The cumulative Poisson distribution, out of 2^32.
  Neighbours around[EDGE_CLASSES];
  int64_t rate_count;
  const Symbol *symbols;
  const OutcomeRange *meeting;  // [symbol][symbol]
  const Outcome *outcomes;
  const float *rates;
  SiteMap sites;
} Network;

// Two bits an axis: at its low end, and at its high end.
RULE int edge_bits(const Geometry *geometry, int axis, int32_t at) {
  return ((at == 0) | (at == geometry->size[axis] - 1) << 1) << (2 * axis);
}

// Divides by a side of the lattice with two multiplications, exactly for any site.
RULE uint32_t divide_by_side(const Network *network, int axis, uint32_t value) {
  return wide_random_below(network->reciprocal[axis][0], network->reciprocal[axis][1], value + 1);
}

RULE int edge_class(const Network *network, uint32_t site) {
  const Geometry *geometry = &network->geometry;
  const uint32_t row = divide_by_side(network, 0, site), z = divide_by_side(network, 1, row);
  const uint32_t x = site - row * (uint32_t)geometry->size[0],
                 y = row - z * (uint32_t)geometry->size[1];
  return edge_bits(geometry, 0, (int32_t)x) | edge_bits(geometry, 1, (int32_t)y) |
         edge_bits(geometry, 2, (int32_t)z);
}

RULE const Neighbours *neighbours_of(const Network *network, uint32_t site) {
  return &network->around[network->serial ? network->sites.edges[site] : edge_class(network, site)];
}

RULE bool in_region(const Network *network, int region, uint32_t site) {
  return !region || network->sites.regions[site] >> (region - 1) & 1;
}

RULE bool may_hold(const Network *network, uint8_t symbol, uint32_t site) {
  return in_region(network, network->symbols[symbol].home, site);
}

// The outcome that a random word picks, or NULL.
RULE const Outcome *pick_outcome(const Network *network, OutcomeRange range, uint32_t word) {
  if (word >> 1 >= range.total) return NULL;
  const Outcome *outcome = network->outcomes + range.begin;
  while (word >> 1 >= outcome->threshold) outcome++;
  return outcome;
}

RULE const Outcome *pick_meeting(const Network *network, int mover, int occupant, uint32_t word) {
  return pick_outcome(network, network->meeting[mover * (network->species + 1) + occupant], word);
}
