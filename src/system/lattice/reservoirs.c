#include "system/lattice/reservoirs.h"

#include <math.h>
#include <string.h>

#include "host_random.h"

enum { START_SERIES = 1 << 20 };

// A share of the sites, a percentage or a concentration.
static Status read_filling(Arena *arena, const System *system, char *text, Formula *filling) {
  const Vocabulary vocabulary = constants_vocabulary(&system->constants);
  const bool percent = text[strlen(text) - 1] == '%';
  if (percent) text[strlen(text) - 1] = '\0';
  TRY(formula_compile(arena, text, &vocabulary, filling));
  if (percent || !filling->dimension.stated ||
      same_dimension(filling->dimension, dimension_of(0, 0))) {
    TRY(dimension_require(vocabulary.units, filling->dimension, dimension_of(0, 0)));
    return formula_scale(arena, percent ? 0.01 : 1, filling);
  }
  TRY_AT(dimension_require(vocabulary.units, filling->dimension,
                           dimension_of(-system->geometry.dims, 0)),
         "'%.60s'", text);
  return formula_scale(arena, site_volume(system), filling);
}

static Status check_home(const System *system, uint8_t species, uint8_t region) {
  SCOPED_ARENA(arena);
  const Regions *regions = &system->regions;
  const uint8_t home = regions->homes[species];
  Zone both;
  if (!home) return SDBM_OK;
  TRY(zone_of_both(&arena, &regions->zones[region - 1], &regions->zones[home - 1],
                   &system->geometry, &both));
  return zone_overlap(&both, (Point){{0}}, &system->geometry) ==
                 zone_overlap(&regions->zones[region - 1], (Point){{0}}, &system->geometry)
             ? SDBM_OK
             : BAD_INPUT("'%s' is confined to '%s', and '%s' reaches beyond that",
                         system->species.names[species - 1], regions->names[home - 1],
                         regions->names[region - 1]);
}

static Status add_held(Arena *arena, const Entry *entry, char **words, System *system) {
  Reactions *reactions = &system->reactions;
  Reaction gain = {.held = true, .entry = entry};
  TRY(species_find(&system->species, words[0], gain.products));
  TRY(read_filling(arena, system, words[1], &gain.formula));
  TRY(region_find(&system->regions, words[3], &gain.region));
  TRY(check_home(system, gain.products[0], gain.region));
  for (int r = 0; r < reactions->count; r++)
    if (reactions->items[r].held && reactions->items[r].region == gain.region &&
        reactions->items[r].products[0] == gain.products[0])
      return BAD_INPUT("'%s' is given twice in '%s'", words[0], words[3]);
  if (reactions->count + 2 > MAX_REACTIONS)
    return BAD_INPUT("each of these counts as two reactions, and at most %d are possible",
                     MAX_REACTIONS);
  for (int way = 0; way < 2; way++) {
    GROW(arena, reactions->items, reactions->count);
    reactions->items[reactions->count++] = gain;
    gain.reactants[0] = gain.products[0];
    gain.products[0] = 0;
  }
  return SDBM_OK;
}

Status reservoirs_read(Arena *arena, System *system) {
  const Entry *entry = config_find(system->config, KEY_LATTICE_HOLD);
  Words words;
  if (!entry) return SDBM_OK;
  TRY(quantity_words(arena, &system->constants, system->species.names, system->species.count,
                     entry->value, &words));
  for (int i = 0; i < MAX(words.count, 1); i += 4) {
    if (i + 4 > words.count || word_index(words.items[i + 2], "in") < 0)
      return BAD_ENTRY(
          entry,
          "write species with their fillings and regions, as in 'B 7.5%% in far, Ca 0 in far'");
    TRY_ENTRY(add_held(arena, entry, words.items + i, system), entry);
  }
  return reservoirs_evaluate(system);
}

static double filling_of(const System *system, const Reaction *reaction) {
  return formula_value(&reaction->formula, system->constants.values, 0, NULL);
}

// The rates are those that would renew the region once in a step.
Status reservoirs_evaluate(System *system) {
  double totals[MAX_REGIONS + 1] = {0};
  for (int r = 0; r < system->reactions.count; r++) {
    Reaction *reaction = &system->reactions.items[r];
    if (!reaction->held) continue;
    const double filling = filling_of(system, reaction);
    if (!(filling >= 0) ||
        (reaction->products[0] && (totals[reaction->region] += filling) > 1 + 1e-9))
      return BAD_ENTRY(reaction->entry,
                       "this fills %g%% of the sites of '%s'; a filling is a share from 0 to 1, or "
                       "has %% or a unit",
                       100 * (filling >= 0 ? totals[reaction->region] : filling),
                       system->regions.names[reaction->region - 1]);
    reaction->rate = fmax(reaction->products[0] ? filling : 1 - filling, 0) / system->schedule.dt;
  }
  return SDBM_OK;
}

Status reservoirs_plan(Arena *arena, const System *system, Network *network) {
  Reservoir *reservoirs = NULL;
  for (int r = 0; r < system->reactions.count; r++) {
    const Reaction *gain = &system->reactions.items[r];
    int index = 0;
    if (!gain->held || !gain->products[0]) continue;
    while (index < network->reservoir_count && reservoirs[index].region != gain->region) index++;
    if (index == network->reservoir_count) {
      GROW(arena, reservoirs, network->reservoir_count);
      reservoirs[network->reservoir_count++] = (Reservoir){.region = gain->region};
    }
    Reservoir *own = &reservoirs[index];
    own->species[own->count] = gain->products[0];
    own->channels[own->count++] = (uint16_t)r;
    own->places[gain->products[0]] = (uint8_t)own->count;
  }
  for (int i = 0; i < network->reservoir_count; network->odds_count += reservoirs[i++].count)
    reservoirs[i].first_odds = network->odds_count;
  network->reservoirs = reservoirs;
  return SDBM_OK;
}

void reservoirs_fill_odds(const System *system, const Network *network, double *odds) {
  for (int r = 0; r < network->reservoir_count; r++) {
    const Reservoir *own = &network->reservoirs[r];
    double total = 0;
    for (int i = 0; i < own->count; i++) {
      const double filling = filling_of(system, &system->reactions.items[own->channels[i]]);
      odds[own->first_odds + i] = filling > 0 ? total += filling : 0;
    }
  }
}

bool has_reservoirs(const System *system) {
  return system->reactions.count && system->reactions.items[system->reactions.count - 1].held;
}

Status reservoirs_draw(const System *system, const Constants *ranged, const double *ranges,
                       Stream stream, uint8_t *lattice) {
  SCOPED_ARENA(arena);
  System own = *system;
  Network network = {0};
  double *odds = NULL;
  own.constants = *ranged;
  if (ranged->range_count) TRY(constants_assign(&own.constants, ranges));
  TRY(reservoirs_plan(&arena, &own, &network));
  ALLOCATE(&arena, odds, network.odds_count);
  reservoirs_fill_odds(&own, &network, odds);
  network.odds = odds;
  stream.epoch = START_SERIES;
  Random random = random_sequence(stream, PURPOSE_PLACEMENT);
  for (int64_t site = 0; site < own.geometry.sites; site++) {
    uint16_t marks = 0;
    for (int i = 0; i < network.reservoir_count; i++) {
      const int index = network.reservoirs[i].region - 1;
      marks |=
          (uint16_t)(zone_holds(&own.regions.zones[index], point_of(&own.geometry, site)) << index);
    }
    const Reservoir *reservoir = reservoir_at(&network, marks, lattice[site]);
    if (reservoir) lattice[site] = fresh_symbol(&network, reservoir, random_uniform(&random));
  }
  return SDBM_OK;
}

typedef struct {
  double all, held;
} PatchSites;

static void split_gains(const SimulationJob *job, const Reservoir *own, int place,
                        const PatchSites *sites) {
  const int patches = job->tally.patches;
  for (int64_t run = 0; run < job->runs; run++) {
    const double *odds = job->network[job->own_networks ? run : 0].odds + own->first_odds;
    double below = 0;
    for (int i = 0; i < place; i++) below = fmax(below, odds[i]);
    const double filling = fmax(odds[place] - below, 0);
    for (int patch = 0; patch < patches; patch++) {
      // Renewal draws a patch back only by its held share, so that share of the replaced particles
      // keeps up the reservoir's own variance. The net gains show about the root of that.
      const double renewed =
          pow(sites[patch].held, 2) / sites[patch].all * filling * fmax(1 - filling, 0);
      const int32_t unseen = (int32_t)fmax(renewed - sqrt(renewed / M_PI), 0);
      for (int step = 0; step < job->steps; step++) {
        int32_t *gain = tallies_of(job, run, step) + own->channels[place] * patches + patch;
        gain[patches] = MAX(-*gain, 0) + unseen;
        *gain = MAX(*gain, 0) + unseen;
      }
    }
  }
}

Status reservoirs_split_tallies(const SimulationJob *job) {
  const Network *network = job->network;
  for (int r = 0; job->tally.counts && job->tally.all && r < network->reservoir_count; r++) {
    SCOPED_ARENA(arena);
    const Reservoir *own = &network->reservoirs[r];
    PatchSites *sites = NULL;
    ALLOCATE(&arena, sites, job->tally.patches);
    for (uint32_t site = 0; site < network->geometry.sites; site++) {
      PatchSites *patch = &sites[tally_patch(&job->tally, site)];
      patch->all++;
      patch->held += reservoir_at(network, network->sites.regions[site], 0) == own;
    }
    for (int place = 0; place < own->count; place++) split_gains(job, own, place, sites);
  }
  return SDBM_OK;
}
