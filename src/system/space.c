#include "system/space.h"

#include <string.h>

static Status read_by_species(Arena *arena, const Entry *entry, int species, double *values) {
  double *given = NULL;
  int count = 0;
  TRY(entry_reals(arena, entry, 0, 1e12, &given, &count));
  if (entry && count != 1 && count != species)
    return BAD_ENTRY(entry, "give one value, or one for each of the %d species", species);
  for (int s = 0; count && s < species; s++) values[s] = given[count == 1 ? 0 : s];
  return SDBM_OK;
}

// Nothing moves while particles react, so a substep must be short beside their reactions.
static Status check_reactions(const Space *space) {
  const double h = space->schedule.dt / space->substeps;
  for (const Reaction *reaction = space->reactions.items;
       reaction && reaction < space->reactions.items + space->reactions.count; reaction++) {
    if (reaction->reactants[0] && reaction->rate * h > 1)
      return BAD_ENTRY(
          reaction->entry,
          "the time step is unstable, since rate times step is %g; lower simulation.dt, or raise "
          "continuum.substeps to at least %.0f",
          reaction->rate * h, ceil(reaction->rate * space->schedule.dt));
    if (!reaction->reactants[0] &&
        reaction->rate * h * domain_volume(&space->domain) > MOST_PARTICLES)
      return BAD_ENTRY(reaction->entry, "this would create more than %d particles in a step",
                       MOST_PARTICLES);
    for (int axis = 0; axis < space->domain.dims; axis++)
      if (2 * reaction->radius > space->domain.size[axis])
        return BAD_ENTRY(reaction->entry, "the radius is more than half of the box");
  }
  return SDBM_OK;
}

Status space_read(Arena *arena, const Config *config, Space *space) {
  *space = (Space){.schedule = schedule_read(config),
                   .substeps = config_int(config, KEY_CONTINUUM_SUBSTEPS)};
  for (int i = 0; i < config->count; i++)
    if (!strcmp(config->entries[i].section, "lattice"))
      return BAD_ENTRY(&config->entries[i], "a config has [lattice] or [continuum], not both");
  const Entry *species = config_find(config, KEY_CONTINUUM_SPECIES),
              *decay = config_find(config, KEY_CONTINUUM_DECAY);
  double decays[MAX_SPECIES] = {0};
  const Entry *size = config_find(config, KEY_CONTINUUM_SIZE);
  TRY_ENTRY(domain_parse(size->value, &space->domain), size);
  space->domain.periodic = config_int(config, KEY_CONTINUUM_BOUNDARY) == 1;
  TRY_ENTRY(species_parse(arena, species->value, &space->species), species);
  TRY(read_by_species(arena, config_find(config, KEY_CONTINUUM_DIFFUSION), space->species.count,
                      space->diffusion));
  TRY(read_by_species(arena, decay, space->species.count, decays));
  Constants constants;
  TRY(constants_read(config, &constants));
  if (constants.range_count)
    return BAD_ENTRY(constants.entries[constants.ranges[0]],
                     "a range needs a lattice; give one value");
  TRY(reactions_read(arena, config, &space->species, &constants, NULL, &space->reactions));
  for (int s = 0; s < space->species.count; s++) {
    if (decays[s] == 0) continue;
    GROW(arena, space->reactions.items, space->reactions.count);
    space->reactions.items[space->reactions.count++] =
        (Reaction){.reactants = {(uint8_t)(s + 1)}, .rate = decays[s], .entry = decay};
  }
  return check_reactions(space);
}

// Reads "[SPECIES] SHARE at X [Y [Z]] width W".
static Status parse_bump(Arena *arena, const char *text, const Space *space, Bump *bump) {
  const int dims = space->domain.dims;
  Words words;
  TRY(split_words(arena, text, " \t", &words));
  const int named = words.count - 4 - dims;
  char **word = words.items + (named == 1);
  if (named < 0 || named > 1 || word_index(word[1], "at") < 0 ||
      word_index(word[2 + dims], "width") < 0)
    return BAD_INPUT("write a bump as '[SPECIES] SHARE at %.*s width W'", 2 * dims - 1, "X Y Z");
  if (named) TRY(species_find(&space->species, words.items[0], &bump->species));
  TRY(parse_real(word[0], 0, 1, &bump->share));
  for (int axis = 0; axis < dims; axis++)
    TRY_AT(parse_real(word[2 + axis], 0, space->domain.size[axis], &bump->centre[axis]),
           "the centre is outside the box");
  return parse_real(word[3 + dims], 0, 1e9, &bump->width);
}

static Status read_bumps(Arena *arena, const Entry *entry, const Space *space, Cloud *cloud) {
  if (!entry) return SDBM_OK;
  Words bumps;
  double totals[MAX_SPECIES + 1] = {0};
  TRY(entry_words(arena, entry, ",", &bumps));
  ALLOCATE(arena, cloud->bumps, bumps.count);
  cloud->bump_count = bumps.count;
  for (int b = 0; b < bumps.count; b++) {
    TRY_ENTRY(parse_bump(arena, bumps.items[b], space, &cloud->bumps[b]), entry);
    totals[cloud->bumps[b].species] += cloud->bumps[b].share;
  }
  for (int s = 1; s <= space->species.count; s++)
    if (totals[0] + totals[s] > 1 + 1e-9)
      return BAD_ENTRY(entry, "the shares of %s add up to more than 1",
                       space->species.names[s - 1]);
  return SDBM_OK;
}

DataLayout space_layout(const Space *space) {
  DataLayout layout = {.geometry = {.dims = space->domain.dims, .periodic = space->domain.periodic},
                       .species = space->species,
                       .dt = space->schedule.dt,
                       .boundary_known = true};
  memcpy(layout.box, space->domain.size, sizeof layout.box);
  return layout;
}

double cloud_total(const Cloud *cloud) {
  double total = 0;
  for (int s = 0; s < MAX_SPECIES; s++) total += cloud->counts[s];
  return total;
}

Status clouds_read(Arena *arena, const Config *config, const Space *space, uint64_t seed,
                   Cloud **clouds, DataLayout *layout) {
  InitialConditions conditions;
  if (!config_has_section(config, "initial"))
    return BAD_INPUT("%s: [initial] needs the key 'counts'", config->name);
  TRY(conditions_read(arena, config, &(StartSpace){.species = &space->species}, seed, &conditions));
  *layout = space_layout(space);
  TRY(simulation_layout(arena, &space->schedule, &conditions, layout));
  ALLOCATE(arena, *clouds, conditions.count);
  for (int c = 0; c < conditions.count; c++) {
    Cloud *cloud = &(*clouds)[c];
    const char *label = conditions.items[c].label;
    cloud->counts = conditions.items[c].values;
    if (cloud_total(cloud) > MOST_PARTICLES)
      return BAD_ENTRY(config_find_labelled(config, KEY_INITIAL_COUNTS, label),
                       "at most %d particles are possible", MOST_PARTICLES);
    TRY(read_bumps(arena, config_find_labelled(config, KEY_INITIAL_BUMPS, label), space, cloud));
  }
  return SDBM_OK;
}
