// From a reaction network to the tables of a law.
#include <math.h>
#include <stdlib.h>

#include "models/stochastic/law/learned.h"

static const float LEAST_LOG_FACTOR = -14, MOST_LOG_FACTOR = 6;

double mass_action_rate(const System *system, const Reaction *reaction) {
  const uint8_t *reactants = reaction->reactants;
  if (reaction->on_hop)
    return reaction->probability *
           (system->hops[reactants[0] - 1] +
            (reactants[0] == reactants[1] ? 0 : system->hops[reactants[1] - 1]));
  return reaction->rate * system->schedule.dt /
         pow(system->spacing, system->geometry.dims * MAX(particle_count(reactants) - 1, 0));
}

// Finds the rates and the hops that change somewhere within the ranges.
static Status find_varying(const System *system, bool *rates, bool *hops) {
  for (uint32_t trial = 0; system->constants.range_count && trial < 4; trial++) {
    SCOPED_ARENA(arena);
    System changed;
    double values[MAX_RANGES];
    draw_ranges(&system->constants, 0, trial, values);
    TRY(system_at(&arena, system, values, &changed));
    for (int r = 0; r < changed.reactions.count; r++)
      rates[r] |= mass_action_rate(&changed, &changed.reactions.items[r]) !=
                  mass_action_rate(system, &system->reactions.items[r]);
    for (int s = 0; s < system->species.count; s++) hops[s] |= changed.hops[s] != system->hops[s];
  }
  return SDBM_OK;
}

static Status add_setting(Arena *arena, Setting setting, LearnedLaw *learned) {
  GROW(arena, learned->settings, learned->law.settings);
  learned->settings[learned->law.settings++] = setting;
  return SDBM_OK;
}

static void list_parties(const Reaction *reaction, int species, LawReaction *planned) {
  int64_t change[MAX_SPECIES];
  const int reactants = particle_count(reaction->reactants),
            gain = particle_count(reaction->products) - reactants;
  reaction_change(reaction, change);
  for (int s = 1; s <= species; s++) {
    Party party = {(int16_t)s, 0, (int8_t)change[s - 1]};
    for (int k = 0; k < reactants; k++)
      party.order = (int8_t)(party.order + (reaction->reactants[k] == s));
    if (party.order || party.change) planned->party[planned->parties++] = party;
  }
  if (gain) planned->party[planned->parties++] = (Party){0, (int8_t)!reactants, (int8_t)-gain};
}

static Status plan_reaction(Arena *arena, int r, bool varies, LearnedLaw *learned) {
  const System *system = &learned->system;
  const Reaction *reaction = &system->reactions.items[r];
  const int reactants = particle_count(reaction->reactants);
  const double rate = mass_action_rate(system, reaction);
  LawReaction *planned = &learned->reactions[r];
  *planned = (LawReaction){.rate = (float)(varies && rate == 0 ? 1 : rate),
                           .low = LEAST_LOG_FACTOR,
                           .high = MOST_LOG_FACTOR,
                           .scale = varies || reaction->region ? learned->law.settings : -1,
                           .memory = -1,
                           .remote = learned->law.dims && reaction_anchor(system, r).catalyst};
  list_parties(reaction, system->species.count, planned);
  // Under `retry` a birth looks around up to twenty parents.
  if (particle_count(reaction->products) > MAX(reactants, 1))
    planned->squarings = MIN(system->geometry.dims, 2) + (system->retry && reactants < 2 ? 4 : 0);
  if (reactants > 1 || planned->squarings || reaction->region)
    planned->memory = learned->law.remembered++;
  return planned->scale < 0 ? SDBM_OK : add_setting(arena, (Setting){SETTING_RATE, r}, learned);
}

// An immobile species crosses faces where one firing takes or makes two immobile particles, which
// may lie in different patches. Gives the rate of those firings.
static double sessile_hops(const System *system, int species) {
  double hops = 0;
  for (int r = 0; r < system->reactions.count; r++) {
    int64_t change[MAX_SPECIES], made = 0, taken = 0;
    reaction_change(&system->reactions.items[r], change);
    for (int s = 0; s < system->species.count; s++)
      if (!is_mobile(system, s + 1)) *(change[s] > 0 ? &made : &taken) += llabs(change[s]);
    if (change[species] && (change[species] > 0 ? made : taken) > 1)
      hops += mass_action_rate(system, &system->reactions.items[r]);
  }
  return fmin(hops, 1);
}

static Status plan_movers(Arena *arena, const bool *varies, LearnedLaw *learned) {
  Law *law = &learned->law;
  Mover *movers = NULL;
  ALLOCATE(arena, movers, law->species + law->reactions);
  law->mover = movers;
  for (int s = 0; law->dims && s < law->species; s++) {
    const double hops = learned->system.hops[s] > 0 ? learned->system.hops[s]
                        : varies[s]                 ? 1
                                                    : sessile_hops(&learned->system, s);
    if (hops == 0) continue;
    movers[law->movers++] = (Mover){s + 1, varies[s] ? law->settings : -1, (float)hops, -1};
    if (varies[s]) TRY(add_setting(arena, (Setting){SETTING_HOPS, law->movers - 1}, learned));
  }
  law->hoppers = law->movers;
  for (int r = 0; r < law->reactions; r++)
    if (learned->reactions[r].remote)
      movers[law->movers++] =
          (Mover){reaction_anchor(&learned->system, r).catalyst, -1, learned->reactions[r].rate, r};
  return SDBM_OK;
}

static Status plan_shown_settings(Arena *arena, LearnedLaw *learned) {
  const System *system = &learned->system;
  const int hidden = learned->law.settings;
  for (int r = 0; r < system->constants.range_count; r++)
    TRY(add_setting(arena, (Setting){SETTING_RANGE, r}, learned));
  for (int region = 1; learned->law.dims && region <= system->regions.count; region++) {
    bool used = false;
    for (int r = 0; r < system->reactions.count; r++)
      used |= system->reactions.items[r].region == region;
    if (used) TRY(add_setting(arena, (Setting){SETTING_REGION, region}, learned));
  }
  if (learned->law.dims && !system->geometry.periodic)
    TRY(add_setting(arena, (Setting){SETTING_WALLS, 0}, learned));
  learned->law.shown_settings = learned->law.settings - hidden;
  return SDBM_OK;
}

Status law_plan(Arena *arena, const System *system, Grain grain, LearnedLaw *learned) {
  bool varying_rates[MAX_REACTIONS] = {false}, varying_hops[MAX_SPECIES] = {false};
  Law *law = &learned->law;
  LawPair *pairs = NULL;
  *learned = (LearnedLaw){
      .grain = grain,
      .shape = state_shape(system->species.count, grain.side ? system->geometry.dims : 0),
      .system = *system,
      .inferred = system->reactions.count && !system->reactions.items->entry};
  *law = (Law){.species = system->species.count,
               .reactions = system->reactions.count,
               .pairs = learned->shape.pairs,
               .dims = grain.side ? system->geometry.dims : 0,
               .stride = grain.stride,
               .sweeps = grain.sweeps,
               .side = (float)grain.side};
  TRY(find_varying(system, varying_rates, varying_hops));
  ALLOCATE(arena, learned->reactions, law->reactions);
  for (int r = 0; r < law->reactions; r++) TRY(plan_reaction(arena, r, varying_rates[r], learned));
  TRY(plan_movers(arena, varying_hops, learned));
  TRY(plan_shown_settings(arena, learned));
  ALLOCATE(arena, pairs, law->pairs);
  for (int k = 0; k < law->pairs; k++)
    pairs[k] = (LawPair){learned->shape.pair[k][0], learned->shape.pair[k][1]};
  law->rows = law_rows(law);
  ALLOCATE(arena, learned->ranges, weight_rows(law));
  ALLOCATE(arena, learned->weights, weight_count(law));
  ALLOCATE(arena, learned->mean_factors, law->reactions);
  ALLOCATE(arena, learned->binned_factors, law->reactions * law->species * FACTOR_BINS);
  ALLOCATE(arena, learned->turnover, law->species);
  for (int row = 0; row < weight_rows(law); row++)
    learned->ranges[row] = (InputRange){-1e30F, 1e30F, 0, 1};
  law->reaction = learned->reactions;
  law->pair = pairs;
  law->ranges = learned->ranges;
  law->weights = learned->weights;
  return SDBM_OK;
}

Status law_settings(const LearnedLaw *learned, const double *range_values, float *values) {
  SCOPED_ARENA(arena);
  const Constants *constants = &learned->system.constants;
  System changed = learned->system;
  if (constants->range_count) TRY(system_at(&arena, &learned->system, range_values, &changed));
  for (int i = 0; i < learned->law.settings; i++) {
    const int index = learned->settings[i].index;
    double value = 1;
    if (learned->settings[i].kind == SETTING_RATE && learned->reactions[index].rate > 0)
      value = mass_action_rate(&changed, &changed.reactions.items[index]) /
              learned->reactions[index].rate;
    if (learned->settings[i].kind == SETTING_HOPS)
      value = changed.hops[learned->law.mover[index].symbol - 1] / learned->law.mover[index].hops;
    if (learned->settings[i].kind == SETTING_RANGE)
      value = constants->low[constants->ranges[index]] > 0 ? log(fmax(range_values[index], 1e-300))
                                                           : range_values[index];
    values[i] = (float)value;
  }
  return SDBM_OK;
}
