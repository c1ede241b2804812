// The lane engine's tables. It is multi-spin coding: one bit of a word belongs to each lattice, or
// lane, so that an instruction advances them all.
//
// A group of lanes shares only the order in which it visits the positions, and each lane draws all
// else for itself. A lane holds a whole run or one tile of it; over a tile's edge, the neighbour is
// in another lane. A position has a mask of lanes for each bit of its symbol.
#pragma once

#include "rules/tallies.h"

enum {
  GROUP_LANES = 256,
  GROUP_WORDS = GROUP_LANES / 32,
  MAX_POSITIONS = 1 << 24,
  MAX_PLANES = 7,
  MAX_TICKS = 31,       // Of a lane at a site in one phase.
  MAX_RARE_TICKS = 12,  // Of all lanes together, where they are drawn so.
  MAX_TICK_PLANES = 5,
  MAX_LINKS = 4,         // A way can cross the edges of two axes, and lanes can differ at each.
  MAX_PHASES = 1 << 19,  // In a step.
  CHANCE_DIGITS = 32,
  FIRST_DIGITS = 12  // At most so many are drawn before it is known that they are needed.
};

typedef struct {
  uint32_t word[GROUP_WORDS];
} LaneMask;

RULE bool has_lane(const LaneMask *mask, int lane) {
  return mask->word[lane / 32] >> lane % 32 & 1;
}

RULE void flip_lane(LaneMask *mask, int lane) {
  mask->word[lane / 32] ^= 1U << lane % 32;
}

// A count for each kind of neighbour that a rate reads.
typedef struct {
  uint8_t counts[MAX_NEAR];
} NearSet;

// A probability for each lane, by its binary digits.
enum { CERTAIN = -1 };
typedef struct {
  LaneMask digit[CHANCE_DIGITS];
  int32_t length;  // Up to the last 1 of any lane, or CERTAIN.
  // How far on an outcome's next set of neighbours is at which it can fire, or 0, and whether that
  // has this chance too.
  int32_t next, next_is_same;
  NearSet among;
  int32_t unused[GROUP_WORDS - 4];
} Chance;

// Out of 2^32.
RULE uint64_t threshold_of(const Chance *chance, int lane) {
  uint64_t threshold = (uint64_t)(chance->length == CERTAIN) << CHANCE_DIGITS;
  for (int i = 0; i < chance->length; i++)
    threshold |= (uint64_t)has_lane(&chance->digit[i], lane) << (CHANCE_DIGITS - 1 - i);
  return threshold;
}

// These lanes find their neighbour `step` positions and `shift` lanes further on.
typedef struct {
  LaneMask lanes;
  int32_t step, shift;
  int32_t unused[GROUP_WORDS - 2];
} Link;

// The surroundings of a position. Those of most positions are the same.
typedef struct {
  LaneMask real;            // The last tile along an axis may be short.
  LaneMask open[MAX_WAYS];  // The lanes that have a neighbour.
  int32_t step[MAX_WAYS];   // To its position, unless the way is folded.
  uint32_t folded;          // A bit for each way that takes the links.
  uint32_t walled;          // Some real lane lacks a neighbour.
  int32_t link_count;       // The most of any way, and at least 2.
  int32_t unused[GROUP_WORDS - 3];
  Link links[MAX_WAYS][MAX_LINKS];
} Locale;

// Lane r * tiles.sites + t holds tile t of the group's run r.
typedef struct {
  Geometry tile, tiles;
  int32_t runs;  // In a full group.
  int32_t planes;
  int32_t spare_planes;  // After those: the ticks, or the particles that have yet to hop.
  int32_t serial;        // Something reaches beyond the neighbours, so visits come one at a time.
} Fold;

// Where an outcome finds its chances in a table. On a clock, the first is cumulative among the
// symbol's outcomes, at their largest rates, and one follows for each set of neighbours.
typedef struct {
  int32_t first_chance, first_set, set_count;
} OutcomeChances;

// The run that a lane holds, within its group, and the first site of its tile.
typedef struct {
  uint32_t run, corner;
} LaneTile;

// What all groups share.
typedef struct {
  Fold fold;
  const Locale *locales;
  const uint8_t *locale_of;  // [position]
  // [position][map]: a mask for each region, for each digit of the rims' eases by way, and for each
  // way that leaves a tallied patch.
  const LaneMask *maps;
  int32_t locale_count, map_count, first_ease, first_face;
  const LaneTile *lanes;          // [lane]
  const uint32_t *offsets;        // [position]: from a tile's corner. Only with patches to tally.
  const OutcomeChances *chances;  // [outcome]
  const NearSet *sets;
  int32_t set_count;
  // Of the symbols' hops, the outcomes, and from `first_odds` the network's odds. The clock's
  // follow.
  int32_t chance_count, first_odds;
  const uint8_t *pairs;  // [pair][2]: the species that react when they meet.
  int32_t pair_count;
} LanePlan;

// A part of a step with one table of chances. It is so many times: `parts` phases of ticks, and
// then one of hops if it has them.
typedef struct {
  int32_t repeats, parts, hops;
  int32_t first_chance;
  int32_t symmetric;  // A pair's chances are the same whichever of the two hops.
  int32_t most_ticks;
  int32_t rare;  // The ticks of all lanes are drawn together, and are then dealt out.
  uint32_t more_rare_ticks[MAX_RARE_TICKS];  // The chance of more than k, out of 2^32.
  int32_t hop_digits, tick_digits;           // That a visit draws at once.
} Stretch;

typedef struct {
  int32_t first_run, runs;  // Among the job's.
  const Stretch *stretches;
  const int32_t *first_stretches;  // [step], and their end. With `steady`, one step serves all.
  const Chance *chances;
  int32_t steady, chance_count;
} LaneGroup;

RULE int record_planes(const Fold *fold) {
  return fold->planes + fold->spare_planes;
}

RULE bool is_species_or_pair(const Pattern *pattern) {
  return pattern->length == 1 || (pattern->length == 2 && pattern->gap == 1);
}

// One phase of one group.
typedef struct {
  const Network *network;
  const LanePlan *plan;
  const Stretch *stretch;
  const Chance *chances;  // The stretch's.
  LaneMask *sites;        // [position][plane]
  LaneMask used;          // The lanes of the group's runs.
  Stream stream;
  uint32_t number;  // Within the step.
  int32_t hops;
  Tally tally;          // Of the group's first run.
  int64_t run_tallies;  // From one run's to the next.
} Phase;

RULE LaneMask leading_mask(int count) {
  LaneMask mask;
  for (int w = 0; w < GROUP_WORDS; w++)
    mask.word[w] = count >= 32 * (w + 1) ? ~0U : count > 32 * w ? (1U << count % 32) - 1 : 0;
  return mask;
}

RULE const Locale *locale_at(const LanePlan *plan, uint32_t position) {
  return &plan->locales[plan->locale_of[position]];
}

RULE const Chance *clock_chance(const Phase *phase, int tick) {
  return phase->chances + phase->plan->chance_count + tick;
}

// Moves on to the step's phase of this number, if it has so many. They are counted from 1; number 0
// is for the instant reactions of a start.
RULE bool find_phase(const LaneGroup *group, int step, uint32_t number, Phase *phase) {
  const int32_t *first = group->first_stretches + (group->steady ? 0 : step);
  uint32_t left = number - 1;
  for (const Stretch *stretch = group->stretches + first[0]; stretch < group->stretches + first[1];
       stretch++) {
    const uint32_t each = (uint32_t)(stretch->parts + stretch->hops);
    if (left >= each * (uint32_t)stretch->repeats) {
      left -= each * (uint32_t)stretch->repeats;
      continue;
    }
    phase->stretch = stretch;
    phase->chances = group->chances + stretch->first_chance;
    phase->number = number;
    phase->hops = left % each == (uint32_t)stretch->parts;
    return true;
  }
  return false;
}
