// The lane engine's tables by position.
#include <string.h>

#include "base/host.h"
#include "rules/lanes/one_lane.h"
#include "system/lattice/engine.h"

// Along an axis, a position is the first, the last real one of a short tile, the last, beyond a
// short tile's end, or none of these. Some can be two at once.
enum { AXIS_KINDS = 16, MOST_LOCALES = 256 };

static int axis_kind(const Geometry *lattice, const Fold *fold, int axis, int32_t at) {
  const int32_t side = fold->tile.size[axis],
                end = lattice->size[axis] - (fold->tiles.size[axis] - 1) * side - 1;
  return (at == 0) | (at == side - 1) << 1 | (at == end) << 2 | (at > end) << 3;
}

static bool lattice_point(const Geometry *lattice, const Fold *fold, Point within, int lane,
                          Point *point) {
  const Point tile = point_of(&fold->tiles, lane % fold->tiles.sites);
  bool inside = lane < fold->runs * fold->tiles.sites;
  for (int axis = 0; axis < 3; axis++) {
    point->at[axis] = tile.at[axis] * fold->tile.size[axis] + within.at[axis];
    inside &= point->at[axis] < lattice->size[axis];
  }
  return inside;
}

static void add_link(Locale *locale, int way, int lane, int32_t step, int32_t shift) {
  Link *link = locale->links[way];
  while (memcmp(&link->lanes, &(LaneMask){{0}}, sizeof link->lanes) != 0 &&
         (link->step != step || link->shift != shift))
    link++;
  locale->link_count = MAX(locale->link_count, (int32_t)(link - locale->links[way]) + 1);
  link->step = step;
  link->shift = shift;
  flip_lane(&link->lanes, lane);
  flip_lane(&locale->open[way], lane);
  locale->step[way] = step;
  locale->folded |= (uint32_t)(shift || link != locale->links[way]) << way;
}

static void fill_locale(const Geometry *lattice, const Fold *fold, Point within, Locale *locale) {
  locale->link_count = 2;
  for (int lane = 0; lane < GROUP_LANES; lane++) {
    Point point;
    if (!lattice_point(lattice, fold, within, lane, &point)) continue;
    flip_lane(&locale->real, lane);
    for (int way = 0; way < way_count(lattice); way++) {
      Point to = point;
      int64_t step = 0, shift = 0;
      if (!step_along(lattice, way, &to)) {
        locale->walled = true;
        continue;
      }
      for (int axis = 0; axis < 3; axis++) {
        const int32_t side = fold->tile.size[axis];
        step += (to.at[axis] % side - point.at[axis] % side) * axis_stride(&fold->tile, axis);
        shift += (to.at[axis] / side - point.at[axis] / side) * axis_stride(&fold->tiles, axis);
      }
      add_link(locale, way, lane, (int32_t)step, (int32_t)shift);
    }
  }
}

static Status map_locales(Arena *arena, const Geometry *lattice, LanePlan *plan) {
  const Fold *fold = &plan->fold;
  int16_t numbers[2 * AXIS_KINDS * AXIS_KINDS * AXIS_KINDS] = {0};
  Locale *locales = NULL;
  uint8_t *locale_of = NULL;
  ALLOCATE_ALIGNED(arena, locales, MIN(fold->tile.sites, (int64_t)MOST_LOCALES));
  ALLOCATE(arena, locale_of, fold->tile.sites);
  for (int64_t position = 0; position < fold->tile.sites; position++) {
    const Point within = point_of(&fold->tile, position);
    int kind = lattice->neighbourhood == TRIANGULAR && within.at[1] % 2;
    for (int axis = 0; axis < 3; axis++)
      kind = kind * AXIS_KINDS + axis_kind(lattice, fold, axis, within.at[axis]);
    if (!numbers[kind]) {
      fill_locale(lattice, fold, within, &locales[plan->locale_count]);
      numbers[kind] = (int16_t)++plan->locale_count;
    }
    locale_of[position] = (uint8_t)(numbers[kind] - 1);
  }
  plan->locales = locales;
  plan->locale_of = locale_of;
  return SDBM_OK;
}

static void mark_bits(LaneMask *masks, uint32_t bits, const LaneMask *lanes) {
  for (; bits; bits &= bits - 1)
    for (int w = 0; w < GROUP_WORDS; w++) masks[lowest_bit(bits)].word[w] |= lanes->word[w];
}

// `lanes` are those that hold the site, in all runs.
static void map_site(const Network *network, const LanePlan *plan, const uint32_t *patch_of,
                     uint32_t site, const LaneMask *lanes, LaneMask *maps) {
  const int ways = way_count(&network->geometry);
  if (network->sites.regions) mark_bits(maps, network->sites.regions[site], lanes);
  for (int i = 0; i < network->sites.rims * ways; i++)
    mark_bits(
        maps + plan->first_ease + i * EASE_BITS,
        network->sites.eases[(i / ways * network->geometry.sites + site) * AXIS_WAYS + i % ways],
        lanes);
  const Neighbours *around = patch_of ? neighbours_at(network, site) : NULL;
  for (int way = 0; around && way < ways; way++)
    mark_bits(maps + plan->first_face + way, patch_of[site + around->step[way]] != patch_of[site],
              lanes);
}

static Status map_positions(Arena *arena, const Network *network, const Tally *tally,
                            LanePlan *plan) {
  const Fold *fold = &plan->fold;
  const int ways = way_count(&network->geometry), tiles = (int)fold->tiles.sites;
  LaneMask *maps = NULL, holders[GROUP_LANES] = {{{0}}};
  LaneTile *lanes = NULL;
  uint32_t *offsets = NULL;
  plan->first_ease = network->sites.region_count;
  plan->first_face = plan->first_ease + network->sites.rims * ways * EASE_BITS;
  plan->map_count = plan->first_face + (tally->patch_of ? ways : 0);
  TRY(require_memory(32.0 * plan->map_count * (double)fold->tile.sites, "marking the regions"));
  ALLOCATE_ALIGNED(arena, maps, fold->tile.sites * plan->map_count);
  ALLOCATE(arena, lanes, GROUP_LANES);
  if (tally->patch_of) ALLOCATE(arena, offsets, fold->tile.sites);
  for (int lane = 0; lane < fold->runs * tiles; lane++) {
    Point corner;
    lattice_point(&network->geometry, fold, (Point){{0}}, lane, &corner);
    lanes[lane] =
        (LaneTile){(uint32_t)(lane / tiles), (uint32_t)site_at(&network->geometry, corner)};
    flip_lane(&holders[lane % tiles], lane);
  }
  for (uint32_t position = 0; plan->map_count && position < fold->tile.sites; position++) {
    const uint32_t offset = (uint32_t)site_at(&network->geometry, point_of(&fold->tile, position));
    if (offsets) offsets[position] = offset;
    for (int tile = 0; tile < tiles; tile++)
      if (has_lane(&locale_at(plan, position)->real, tile))
        map_site(network, plan, tally->patch_of, lanes[tile].corner + offset, &holders[tile],
                 maps + (int64_t)position * plan->map_count);
  }
  plan->maps = maps;
  plan->lanes = lanes;
  plan->offsets = offsets;
  return SDBM_OK;
}

// The sets of neighbours that fit around a site.
static Status list_sets(Arena *arena, const Network *network, const Outcome *outcome,
                        NearSet **sets, int32_t *count) {
  const int ways = way_count(&network->geometry);
  for (int32_t index = 0; outcome->near_count && index < outcome->rate_count - 1; index++) {
    NearSet set = {{0}};
    int totals[2] = {0};
    for (int32_t k = outcome->near_count - 1, rest = index; k >= 0; k--, rest /= ways + 1)
      totals[outcome->near_partner >> k & 1] += set.counts[k] = (uint8_t)(rest % (ways + 1));
    if (MAX(totals[0], totals[1]) > ways) continue;
    GROW(arena, *sets, *count);
    (*sets)[(*count)++] = set;
  }
  return SDBM_OK;
}

static Status number_chances(Arena *arena, const Network *network, LanePlan *plan) {
  OutcomeChances *chances = NULL;
  NearSet *sets = NULL;
  uint8_t *pairs = NULL;
  ALLOCATE(arena, chances, network->outcome_count);
  ALLOCATE(arena, pairs, 2 * network->outcome_count);
  plan->chance_count = network->species + 1;
  for (int k = 0; k < network->outcome_count; k++) {
    chances[k] = (OutcomeChances){plan->chance_count, plan->set_count, 0};
    TRY(list_sets(arena, network, &network->outcomes[k], &sets, &plan->set_count));
    chances[k].set_count = plan->set_count - chances[k].first_set;
    plan->chance_count += 1 + chances[k].set_count;
  }
  plan->first_odds = plan->chance_count;
  plan->chance_count += network->odds_count;
  for (int a = 1; a <= network->species; a++) {
    for (int b = a; b <= network->species; b++) {
      if (!network->meeting[pair_index(network, a, b)].end) continue;
      pairs[2 * plan->pair_count] = (uint8_t)a;
      pairs[2 * plan->pair_count++ + 1] = (uint8_t)b;
    }
  }
  plan->chances = chances;
  plan->sets = sets;
  plan->pairs = pairs;
  return SDBM_OK;
}

Status lane_plan_create(Arena *arena, const Network *network, const Fold *fold, const Tally *tally,
                        LanePlan *plan) {
  *plan = (LanePlan){.fold = *fold};
  TRY(map_locales(arena, &network->geometry, plan));
  TRY(map_positions(arena, network, tally, plan));
  return number_chances(arena, network, plan);
}
