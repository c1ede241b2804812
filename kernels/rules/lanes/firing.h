// What ticks and hops share: changing symbols, tallying, and finding instant reactions.
#pragma once

#include "rules/lanes/logic.h"

// With no more rules than this, applying one to no lanes costs less than a branch that is
// misforeseen.
enum { FEW_RULES = 4 };

LANE_RULE void change_here(LaneShape shape, const Spot *spot, Lanes lanes, int differing) {
  EACH_PLANE if (differing >> p & 1) flip_lanes(spot->record + p, lanes);
}

LANE_RULE void change_beside(LaneShape shape, const Spot *spot, const Ways *aim, Lanes lanes,
                             int differing) {
  EACH_PLANE if (differing >> p & 1) {
    EACH_WAY flip_beside(spot, way, spot->record + p, aim->way[way] & lanes);
  }
}

LANE_RULE int way_of_lane(const Ways *aim, int lane) {
  int way = 0;
  while (!lane_is_set(aim->way[way], lane)) way++;
  return way;
}

// `aims` has the ways to the partners, and then to the further products. Only a firing that reaches
// across a face needs more than a count.
RARE_LANE_RULE void tally_by_run(const Phase *phase, uint32_t visit, const Outcome *outcome,
                                 const Ways *aims, Lanes fired) {
  const LanePlan *plan = phase->plan;
  const Spot spot = spot_at(phase, visit_position(visit));
  Lanes at_face = spread(0);
  const int ways = phase->tally.patch_of ? way_count(&plan->fold.tile) : 0;
  for (int k = outcome->near_count ? 0 : 1; k < outcome->places + outcome->extras; k++)
    for (int way = 0; way < ways; way++)
      at_face |=
          load_lanes(spot.maps + plan->first_face + way) & (k ? aims[k - 1].way[way] : fired);
  int lane = 0;
  for (LaneWalk walk = walk_lanes(fired & ~at_face); next_lane(&walk, &lane);) {
    const Tally tally = tally_of_lane(phase, lane);
    const uint32_t site = visit_position(visit) * GROUP_LANES + (uint32_t)lane;
    add_to_tally(&tally, outcome->reaction,
                 tally.patch_of ? tally.patch_of[lattice_site(plan, site)] : 0, 1);
  }
  for (LaneWalk walk = walk_lanes(fired & at_face); next_lane(&walk, &lane);) {
    const uint32_t site = visit_position(visit) * GROUP_LANES + (uint32_t)lane;
    Firing firing;
    firing.count = 0;
    add_change(&firing, site, outcome->found[0], outcome->placed[0]);
    for (int k = 1; k < outcome->places + outcome->extras; k++)
      add_change(&firing, site_beside(spot.locale, site, way_of_lane(&aims[k - 1], lane)),
                 k < outcome->places ? outcome->found[k] : 0,
                 k < outcome->places ? outcome->placed[k] : outcome->extra[k - outcome->places]);
    tally_lane_firing(phase, outcome, firing,
                      outcome->near_count ? own_stream(phase, USE_TALLY, visit, lane).word[0] : 0);
  }
}

LANE_RULE void tally_firings(const Phase *phase, uint32_t visit, const Outcome *outcome,
                             const Ways *aims, Lanes fired) {
  if (is_pooled(&phase->tally, outcome))
    add_to_tally(&phase->tally, outcome->reaction, 0, count_set_lanes(fired));
  else if (any_lane(fired))
    tally_by_run(phase, visit, outcome, aims, fired);
}

// The lanes in which note_arrival could list a site, at this position.
RARE_LANE_RULE Lanes find_triggers(const Phase *phase, uint32_t position) {
  const Network *network = phase->network;
  const LaneShape shape = shape_of(phase);
  const Spot spot = spot_among(shape, phase, position);
  Symbols here, beside[MAX_WAYS];
  Lanes found = spread(0);
  load_symbols(shape, spot.record, &here);
  for (int way = 0; way < shape.ways; way++) load_neighbour(shape, &spot, way, &beside[way]);
  for (int own = 0; own <= network->species; own++) {
    const Lanes is = network->symbols[own].triggers ? is_symbol(shape, &here, own) : spread(0);
    for (int other = 0; other <= network->species && any_lane(is); other++)
      for (int way = 0; network->triggers[pair_index(network, own, other)] && way < shape.ways;
           way++)
        found |= is & is_symbol(shape, &beside[way], other);
  }
  return found;
}

// Of the lanes that a visit has changed, keeps those that may now have an instant reaction.
RARE_LANE_RULE void sift_unsettled(const Phase *phase, uint32_t visit, Leftovers *left) {
  const uint32_t position = visit_position(visit);
  const Locale *locale = locale_at(phase->plan, position);
  Lanes found = find_triggers(phase, position);
  for (int way = 0; way < way_count(&phase->plan->fold.tile); way++)
    found |= locale->folded >> way & 1
                 ? spread(~0U)
                 : find_triggers(phase, position + (uint32_t)locale->step[way]);
  store_lanes(&left->unsettled, load_lanes(&left->unsettled) & found);
}
