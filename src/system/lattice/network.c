// From a system to the integer tables of the simulator.
#include <math.h>
#include <string.h>

#include "system/lattice/system.h"

enum { MOST_PARTS = 100000 };

// A partner is one of the other sites, so the last factor makes the rate exact on a small lattice.
double clock_rate(const System *system, const Reaction *reaction) {
  double rate = reaction->rate;
  for (int k = 1; k < particle_count(reaction->reactants); k++)
    rate *= fmax(1 - k / (double)system->geometry.sites, 0) /
            pow(system->spacing, system->geometry.dims);
  return rate;
}

// The largest total of any species, the empty site included.
static double fastest_clock(const System *system) {
  double totals[MAX_SPECIES + 1] = {0}, largest = 0;
  for (int r = 0; r < system->reactions.count; r++) {
    const Reaction *reaction = &system->reactions.items[r];
    largest = fmax(largest, totals[reaction->reactants[0]] += clock_rate(system, reaction));
  }
  return largest;
}

int substep_count(const System *system) {
  double most = 1;
  for (int s = 0; s < system->species.count; s++) most = fmax(most, system->hops[s]);
  return (int)fmin(ceil(most * (1 - 1e-6)), MOST_PARTS + 1);
}

double step_work(const System *system) {
  const double substeps = substep_count(system),
               ticks = fastest_clock(system) * system->schedule.dt;
  return (double)system->geometry.sites * (substeps * 0.8 + fmax(0.2 * substeps, ticks));
}

int64_t steps_between_polls(const System *system, int64_t workers) {
  return (int64_t)fmax(2e7 / step_work(system), 1) * workers;
}

Status network_check(const System *system) {
  if (substep_count(system) > MOST_PARTS)
    return BAD_ENTRY(
        config_find(system->config, KEY_LATTICE_DIFFUSION),
        "a particle would hop more than %d times a step; lower dt or raise the spacing",
        MOST_PARTS);
  if (fastest_clock(system) * system->schedule.dt > MOST_PARTS)
    return BAD_INPUT("%s: a particle would react more than %d times a step; lower dt or the rates",
                     system->config->name, MOST_PARTS);
  for (int r = 0; r < system->reactions.count; r++) {
    const Reaction *reaction = &system->reactions.items[r];
    const int sites = 1 + 2 * system->geometry.dims;
    if (particle_count(reaction->products) > sites)
      return BAD_ENTRY(reaction->entry, "a site and its neighbours hold only %d products in %dD",
                       sites, system->geometry.dims);
    if (reaction->on_hop && !is_mobile(system, reaction->reactants[0]) &&
        !is_mobile(system, reaction->reactants[1]))
      return BAD_ENTRY(reaction->entry,
                       "neither of these hops, so they would never meet; give the reaction a rate");
  }
  return SDBM_OK;
}

// Orders the products by the places that they take. An immobile reactant's place goes to its own
// species, or else to another immobile one; the others keep their written order.
static void arrange_products(const System *system, const uint8_t *places, int count,
                             const uint8_t *products, uint8_t *arranged) {
  uint8_t left[MAX_PRODUCTS];
  memcpy(left, products, MAX_PRODUCTS);
  memset(arranged, 0, MAX_PRODUCTS);
  for (int round = 0; round < 3; round++) {
    for (int place = 0; place < (round < 2 ? count : MAX_PRODUCTS); place++) {
      if (round < 2 && (!places[place] || is_mobile(system, places[place]))) continue;
      for (int k = 0; k < MAX_PRODUCTS && !arranged[place]; k++) {
        if (!left[k] || (round == 0 && left[k] != places[place]) ||
            (round == 1 && is_mobile(system, left[k])))
          continue;
        arranged[place] = left[k];
        left[k] = 0;
      }
    }
  }
}

static Anchor find_anchor(const System *system, const Reaction *reaction) {
  int64_t change[MAX_SPECIES];
  uint8_t catalyst = 0, consumed = 0;
  bool sessile = false;
  reaction_change(reaction, change);
  for (int s = 1; s <= system->species.count; s++)
    sessile = sessile || (change[s - 1] && !is_mobile(system, s));
  for (int k = particle_count(reaction->reactants) - 1; k >= 0; k--) {
    const uint8_t reactant = reaction->reactants[k];
    if (change[reactant - 1] >= 0)
      catalyst = reactant;
    else if (!consumed || !is_mobile(system, reactant) || is_mobile(system, consumed))
      consumed = reactant;
  }
  return sessile || consumed ? (Anchor){consumed, catalyst, 0} : (Anchor){catalyst, 0, 0};
}

int reaching_reactions(const System *system, int count) {
  int found = 0;
  for (int r = 0; r < count; r++)
    found += find_anchor(system, &system->reactions.items[r]).catalyst != 0;
  return found;
}

Anchor reaction_anchor(const System *system, int index) {
  Anchor anchor = find_anchor(system, &system->reactions.items[index]);
  if (anchor.catalyst)
    anchor.crosser = (uint8_t)(system->species.count + 1 + reaching_reactions(system, index));
  return anchor;
}

static Outcome make_outcome(const System *system, int index, Network *network) {
  const Reaction *reaction = &system->reactions.items[index];
  const int count = MAX(particle_count(reaction->reactants), 1);
  uint8_t places[MAX_REACTANTS], products[MAX_PRODUCTS];
  memcpy(places, reaction->reactants, sizeof places);
  if (reaction->on_hop && is_mobile(system, places[0])) {  // An immobile one is always the target.
    places[0] = reaction->reactants[1];
    places[1] = reaction->reactants[0];
  }
  network->anchors[index] = reaction_anchor(system, index);
  arrange_products(system, places, count, reaction->products, products);
  if (reaction->on_hop || (count == 1 && !products[2] && !reaction->region))
    return (Outcome){0, products[0], products[1], 0, (uint8_t)index};
  GeneralReaction *general = &network->general[index];
  memcpy(general->partners, places + 1, sizeof general->partners);
  memcpy(general->placed, products, (size_t)count);
  memcpy(general->extra, products + count, (size_t)(MAX_PRODUCTS - count));
  general->region = reaction->region;
  return (Outcome){0, 0, 0, (uint8_t)(index + 1), (uint8_t)index};
}

// Those on the clock of `a` or, with `b`, those of a hop.
static OutcomeRange add_outcomes(const System *system, int a, int b, double rate_unit,
                                 Network *network, int *count) {
  OutcomeRange range = {0, (uint32_t)*count};
  double cumulative = 0;
  for (int r = 0; r < system->reactions.count; r++) {
    const Reaction *reaction = &system->reactions.items[r];
    const uint8_t *pair = reaction->reactants;
    if (reaction->on_hop ? MAX(pair[0], pair[1]) != a || MIN(pair[0], pair[1]) != b
                         : pair[0] != a || b)
      continue;
    cumulative += reaction->probability + clock_rate(system, reaction) * rate_unit;
    range.total = (uint32_t)llround(fmin(cumulative, 1) * 0x1p31);
    network->outcomes[*count] = make_outcome(system, r, network);
    network->outcomes[(*count)++].threshold = range.total;
  }
  return range;
}

static Neighbours neighbours_at(const Geometry *geometry, int edges) {
  Neighbours around = {0, {0}};
  for (int side = 0; side < 2 * geometry->dims; side++) {
    const int axis = side / 2;
    const int64_t step = axis_stride(geometry, axis) * (side & 1 ? 1 : -1);
    if (!(edges >> side & 1))
      around.step[around.count++] = (uint32_t)step;
    else if (geometry->wraps[axis])
      around.step[around.count++] = (uint32_t)(-step * (geometry->size[axis] - 1));
  }
  return around;
}

void network_build(const System *system, Network *network) {
  const int substeps = substep_count(system);
  const double rate = fastest_clock(system), ticks = rate * system->schedule.dt / substeps;
  *network = (Network){
      .geometry = system->geometry,
      .site_bits = (uint32_t)(64 - __builtin_clzll((uint64_t)(system->geometry.sites - 1) | 1)),
      .retry = system->retry,
      .parts = (int32_t)ceil(ticks),
      .substeps = substeps,
      .all_act = true};
  for (int s = 0; s < system->species.count; s++) {
    const double chance = system->hops[s] / substeps;
    network->acts[s + 1] = (uint32_t)llround((chance > 1 - 1e-6 ? 1 : chance) * 0x1p31);
    network->all_act &= chance > 1 - 1e-6;
  }
  memcpy(network->regions, system->regions.zones, (size_t)system->regions.count * sizeof(Zone));
  for (int axis = 0; axis < 2; axis++) {
    const uint64_t reciprocal = UINT64_MAX / (uint64_t)system->geometry.size[axis];
    network->reciprocal[axis][0] = (uint32_t)(reciprocal >> 32);
    network->reciprocal[axis][1] = (uint32_t)reciprocal;
  }
  const double mean_ticks = network->parts ? ticks / network->parts : 0;
  double probability = exp(-mean_ticks), cumulative = 0;
  for (int k = 0; k < MAX_TICKS; k++) {
    cumulative += probability;
    network->at_most_ticks[k] = (uint32_t)(llround(fmin(cumulative, 1) * 0x1p32) - 1);
    probability *= mean_ticks / (k + 1);
  }
  int count = 0;
  for (int a = 0; a <= system->species.count; a++) {
    network->alone[a] = add_outcomes(system, a, 0, rate > 0 ? 1 / rate : 0, network, &count);
    for (int b = 1; b <= a; b++)
      network->meeting[a][b] = network->meeting[b][a] =
          add_outcomes(system, a, b, 0, network, &count);
  }
  for (int edges = 0; edges < EDGE_CLASSES; edges++)
    network->around[edges] = neighbours_at(&system->geometry, edges);
}
