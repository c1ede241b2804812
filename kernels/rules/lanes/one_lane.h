// What a lane does alone, by the rules for one lattice: tallies, stand-ins and instant reactions.
// Here a site is numbered by its position, times GROUP_LANES, plus its lane.
#pragma once

#include "rules/instants.h"
#include "rules/lanes/keys.h"

// These are constants where it counts, and the loops over them are then unrolled.
typedef struct {
  int ways, planes;
  bool general;  // Otherwise the network must not be so, and the code for that is left out.
} LaneShape;

#ifndef LANE_LOOP
#define LANE_LOOP
#endif
#define EACH_WAY LANE_LOOP for (int way = 0; way < shape.ways; way++)
#define EACH_PLANE LANE_LOOP for (int p = 0; p < shape.planes; p++)

RULE LaneShape shape_of(const Phase *phase) {
  const LaneShape shape = {way_count(&phase->plan->fold.tile), phase->plan->fold.planes, true};
  return shape;
}

RULE int lane_of(uint32_t site) {
  return (int)(site % GROUP_LANES);
}

RULE uint32_t read_bits(const LaneMask *masks, int count, int lane) {
  uint32_t bits = 0;
  for (int i = 0; i < count; i++) bits |= (uint32_t)has_lane(masks + i, lane) << i;
  return bits;
}

RULE LaneMask *record_of(const Phase *phase, uint32_t site) {
  return phase->sites + (int64_t)(site / GROUP_LANES) * record_planes(&phase->plan->fold);
}

RULE uint8_t symbol_at(const Phase *phase, uint32_t site) {
  return (uint8_t)read_bits(record_of(phase, site), phase->plan->fold.planes, lane_of(site));
}

RULE uint16_t marks_of(const Phase *phase, uint32_t site) {
  const LanePlan *plan = phase->plan;
  return (uint16_t)read_bits(plan->maps + (int64_t)(site / GROUP_LANES) * plan->map_count,
                             plan->first_ease, lane_of(site));
}

// The site itself if it has no such neighbour.
RULE uint32_t site_beside(const Locale *locale, uint32_t site, int way) {
  const uint32_t exists = has_lane(&locale->open[way], lane_of(site));
  if (!(locale->folded >> way & 1) || !exists)
    return site + exists * (uint32_t)locale->step[way] * GROUP_LANES;
  const Link *link = locale->links[way];
  while (!has_lane(&link->lanes, lane_of(site))) link++;
  return site + (uint32_t)link->step * GROUP_LANES + (uint32_t)link->shift;
}

INLINED_RULE void read_stencil_of(LaneShape shape, const Phase *phase, uint32_t site,
                                  Stencil *stencil) {
  const Locale *locale = locale_at(phase->plan, site / GROUP_LANES);
  const Stencil alone = {{site}, 0, {0}, {symbol_at(phase, site)}};
  *stencil = alone;
  EACH_WAY {
    const uint32_t beside = stencil->sites[1 + way] = site_beside(locale, site, way);
    stencil->ways |= (uint32_t)(beside != site) << way;
    stencil->symbols[1 + way] =
        (uint8_t)read_bits(record_of(phase, beside), shape.planes, lane_of(beside));
  }
  for (int k = 0; phase->plan->first_ease && k <= shape.ways; k++)
    stencil->regions[k] = marks_of(phase, stencil->sites[k]);
}

LARGE_RULE void read_lane_stencil(const Phase *phase, uint32_t site, Stencil *stencil) {
  read_stencil_of(shape_of(phase), phase, site, stencil);
}

// Its number on the run's lattice.
LARGE_RULE uint32_t lattice_site(const LanePlan *plan, uint32_t site) {
  return plan->lanes[lane_of(site)].corner + plan->offsets[site / GROUP_LANES];
}

RULE Tally tally_of_lane(const Phase *phase, int lane) {
  Tally tally = phase->tally;
  tally.counts += phase->plan->lanes[lane].run * phase->run_tallies;
  return tally;
}

// Before the firing.
LARGE_RULE void tally_lane_firing(const Phase *phase, const Outcome *outcome, Firing firing,
                                  uint32_t word) {
  const uint32_t centre = firing.changes[0].site;
  const Tally tally = tally_of_lane(phase, is_pooled(&phase->tally, outcome) ? 0 : lane_of(centre));
  Stencil stencil = {{0}, 0, {0}, {0}};
  if (tally.patch_of && outcome->near_count) {
    read_lane_stencil(phase, centre, &stencil);
    for (int k = 0; k <= MAX_WAYS; k++)
      stencil.sites[k] = lattice_site(phase->plan, stencil.sites[k]);
  }
  for (int i = 0; tally.patch_of && i < firing.count; i++)
    firing.changes[i].site = lattice_site(phase->plan, firing.changes[i].site);
  tally_firing(&tally, phase->network, &stencil, outcome, &firing, word);
}

LARGE_RULE void note_lane_symbol(const Phase *phase, uint32_t site, Pending *pending) {
  Stencil stencil;
  if (!phase->network->symbols[symbol_at(phase, site)].triggers) return;
  read_lane_stencil(phase, site, &stencil);
  note_arrival(phase->network, &stencil, pending);
}

// Its products do not hop in this phase.
LARGE_RULE void fire_in_lane(const Phase *phase, const Outcome *outcome, const Firing *firing,
                             uint32_t word, Pending *pending) {
  const int planes = phase->plan->fold.planes;
  if (is_tallied(&phase->tally, outcome)) tally_lane_firing(phase, outcome, *firing, word);
  for (const Change *change = firing->changes; change < firing->changes + firing->count; change++) {
    LaneMask *record = record_of(phase, change->site);
    const int lane = lane_of(change->site);
    for (int p = 0; p < planes; p++)
      if ((change->before ^ change->after) >> p & 1) flip_lane(record + p, lane);
    if (phase->hops && has_lane(record + planes, lane)) flip_lane(record + planes, lane);
  }
  for (int i = 0; phase->network->most_instants && i < firing->count; i++)
    note_lane_symbol(phase, firing->changes[i].site, pending);
}

LARGE_RULE void fire_lane_instants(const Phase *phase, RandomBlock *random, Pending *pending) {
  while (pending->count) {
    const uint32_t high = next_word(random),
                   index = wide_random_below(high, next_word(random), pending->count),
                   choice = next_word(random), word = next_word(random);
    Stencil stencil;
    Firing firing;
    read_lane_stencil(phase, pending->sites[index], &stencil);
    const Outcome *outcome =
        try_instant(phase->network, pending, index, &stencil, choice, word, &firing);
    if (outcome) fire_in_lane(phase, outcome, &firing, word, pending);
  }
}

// After the lane has changed its site or a neighbour at this visit.
LARGE_RULE void settle_lane(const Phase *phase, uint32_t visit, int lane, Pending *pending) {
  const uint32_t site = visit_position(visit) * GROUP_LANES + (uint32_t)lane;
  const Locale *locale = locale_at(phase->plan, visit_position(visit));
  note_lane_symbol(phase, site, pending);
  for (int way = 0; way < way_count(&phase->plan->fold.tile); way++)
    note_lane_symbol(phase, site_beside(locale, site, way), pending);
  if (!pending->count) return;
  RandomBlock random = own_stream(phase, USE_INSTANTS, visit, lane);
  fire_lane_instants(phase, &random, pending);
}

// What a run's start allows. The phase is one of its own.
RULE void settle_start(const Phase *phase, int run, Pending *pending) {
  const Fold *fold = &phase->plan->fold;
  const int first = run * (int)fold->tiles.sites;
  RandomBlock random = own_stream(phase, USE_INSTANTS, 0, first);
  for (uint32_t position = 0; position < fold->tile.sites; position++)
    for (int lane = first; lane < first + fold->tiles.sites; lane++)
      if (has_lane(&locale_at(phase->plan, position)->real, lane))
        note_lane_symbol(phase, position * GROUP_LANES + (uint32_t)lane, pending);
  fire_lane_instants(phase, &random, pending);
}

// The chance that a tick fires among these neighbours.
RULE const Chance *near_chance(const Phase *phase, const Stencil *stencil, const Outcome *outcome) {
  const OutcomeChances *own = &phase->plan->chances[outcome - phase->network->outcomes];
  int set = 0;
  for (int k = 0; k < outcome->near_count;)
    if (phase->plan->sets[own->first_set + set].counts[k] ==
        set_size(ways_to_symbol(stencil, outcome->near[k])))
      k++;
    else
      set++, k = 0;
  return phase->chances + own->first_chance + 1 + set;
}

// Takes a site in proportion to the outcome's rate there.
RULE bool accepts_stand_in(const Phase *phase, const Stencil *stencil, const Outcome *outcome,
                           int lane, RandomBlock *random) {
  if (!outcome->near_count) return true;
  const int64_t index = outcome - phase->network->outcomes;
  const OutcomeChances *own = &phase->plan->chances[index];
  const uint64_t low = index == phase->network->symbols[outcome->found[0]].clocked.begin
                           ? 0
                           : threshold_of(phase->chances + own[-1].first_chance, lane),
                 high = threshold_of(phase->chances + own->first_chance, lane);
  return low + (next_word(random) * (high - low) >> 32) <
         threshold_of(near_chance(phase, stencil, outcome), lane);
}

// Most stand-ins are as crowded as the first site, and this finds that out quickly.
INLINED_RULE bool is_hemmed_in(LaneShape shape, const Phase *phase, uint32_t site) {
  const Locale *locale = locale_at(phase->plan, site / GROUP_LANES);
  const int64_t stride = record_planes(&phase->plan->fold);
  const LaneMask *record = record_of(phase, site);
  const int word = lane_of(site) / 32;
  uint32_t room = 0;
  EACH_WAY {
    uint32_t vacant = locale->open[way].word[word];
    EACH_PLANE vacant &= ~record[locale->step[way] * stride + p].word[word];
    room |= vacant;
  }
  return !locale->folded && !(room >> site % 32 & 1);
}

INLINED_RULE Attempt try_stand_in(LaneShape shape, const Phase *phase, const Outcome *outcome,
                                  uint32_t site, uint32_t word, RandomBlock *random,
                                  Pending *pending) {
  Stencil stencil;
  Firing firing;
  read_stencil_of(shape, phase, site, &stencil);
  if (!has_lane(&locale_at(phase->plan, site / GROUP_LANES)->real, lane_of(site)) ||
      !suits_place(phase->network, outcome, 0, stencil.regions[0]) ||
      !accepts_stand_in(phase, &stencil, outcome, lane_of(site), random))
    return PASSED_OVER;
  const Attempt attempt = plan_firing(phase->network, &stencil, outcome, word, &firing);
  if (attempt == FIRES) fire_in_lane(phase, outcome, &firing, word, pending);
  if (attempt == FIRES && phase->network->most_instants) fire_lane_instants(phase, random, pending);
  return attempt;
}

// Under `retry`, for a lane whose products found no room at this visit. It probes several sites at
// once, since each is a miss of the cache and a branch that cannot be foreseen.
INLINED_RULE void retry_in_lane(LaneShape shape, const Phase *phase, const Outcome *outcome,
                                uint32_t visit, int lane, Pending *pending) {
  const Fold fold = phase->plan->fold;
  const bool plain = !phase->plan->first_ease && !outcome->near_count && outcome->found[0];
  const uint32_t reactant = outcome->found[0];
  const LaneMask *records = phase->sites;
  RandomBlock probes = own_stream(phase, USE_PROBES, visit, lane), random = {{0, 0, 0, 0}};
  const uint32_t word = next_word(&probes);
  int draws = 1;
  if (outcome->near_count || phase->network->most_instants)
    random = own_stream(phase, USE_STAND_IN, visit, lane);
  for (int64_t left = most_probes(&fold); left; left -= PROBES_AT_ONCE) {
    uint32_t sites[PROBES_AT_ONCE], found = 0;
    for (int i = 0; i < PROBES_AT_ONCE; i++) {
      const uint32_t site = sites[i] = probe_site(&fold, lane, &probes);
      uint32_t differs = 0;
      EACH_PLANE differs |= records[(int64_t)(site / GROUP_LANES) * record_planes(&fold) + p]
                                .word[lane_of(site) / 32] ^
                            (0 - (reactant >> p & 1));
      found |= (~differs >> site % 32 & 1) << i;
    }
    for (; found; found &= found - 1) {
      const uint32_t site = sites[lowest_bit(found)];
      const Attempt attempt =
          plain && is_hemmed_in(shape, phase, site)
              ? LACKS_ROOM
              : try_stand_in(shape, phase, outcome, site, word, &random, pending);
      if (attempt != PASSED_OVER && (attempt != LACKS_ROOM || ++draws == REACTANT_DRAWS)) return;
    }
  }
}

// What a visit leaves for single lanes to do.
typedef struct {
  LaneMask unsettled, blocked;
  uint16_t outcomes[GROUP_LANES];  // Of the blocked lanes.
} Leftovers;

INLINED_RULE void finish_lanes(LaneShape shape, const Phase *phase, uint32_t visit, Leftovers *left,
                               Pending *pending) {
  for (int pass = 0; pass < 2; pass++) {
    LaneMask *lanes = pass ? &left->blocked : &left->unsettled;
    for (int w = 0; w < GROUP_WORDS; w++) {
      for (; lanes->word[w]; lanes->word[w] &= lanes->word[w] - 1) {
        const int lane = 32 * w + lowest_bit(lanes->word[w]);
        if (pass)
          retry_in_lane(shape, phase, &phase->network->outcomes[left->outcomes[lane]], visit, lane,
                        pending);
        else
          settle_lane(phase, visit, lane, pending);
      }
    }
  }
}
