#include "system/system.h"
#include "host_random.h"

#include <math.h>
#include <string.h>

enum { MOST_PARTS = 100000 };

Schedule schedule_read(const Config *config) {
  return (Schedule){config_real(config, KEY_SIMULATION_DT),
                    config_int(config, KEY_SIMULATION_STEPS),
                    config_int(config, KEY_SIMULATION_TRAJECTORIES)};
}

// The largest total first-order rate of any species, the empty site included.
static double clock_rate(const Reactions *reactions) {
  double totals[MAX_SPECIES + 1] = {0}, largest = 0;
  for (int r = 0; r < reactions->count; r++) {
    totals[reactions->items[r].reactants[0]] += reactions->items[r].rate;
    largest = fmax(largest, totals[reactions->items[r].reactants[0]]);
  }
  return largest;
}

static Status read_reactions(Arena *arena, System *system) {
  TRY(reactions_read(arena, system->config, &system->species, &system->constants, false,
                     &system->reactions));
  if (clock_rate(&system->reactions) * system->schedule.dt <= MOST_PARTS) return SDBM_OK;
  return BAD_INPUT("%s: a particle would react more than %d times a step; lower dt or the rates",
                   system->config->name, MOST_PARTS);
}

Status system_at(Arena *arena, const System *system, const double *range_values, System *changed) {
  *changed = *system;
  TRY(constants_assign(&changed->constants, range_values));
  return read_reactions(arena, changed);
}

void draw_ranges(const Constants *constants, uint64_t seed, uint32_t run, double *range_values) {
  Random random = random_sequence((Stream){seed, run, 1}, PURPOSE_CONDITIONS);
  for (int r = 0; r < constants->range_count; r++) {
    const int i = constants->ranges[r];
    range_values[r] =
        constants->low[i] + (constants->high[i] - constants->low[i]) * random_uniform(&random);
  }
}

// A rate that is out of bounds at an end of a range is refused before any run draws it.
static Status check_corners(const System *system) {
  const Constants *constants = &system->constants;
  for (int corner = 0; constants->range_count && corner < 1 << constants->range_count; corner++) {
    SCOPED_ARENA(arena);
    System changed;
    double values[MAX_RANGES];
    for (int r = 0; r < constants->range_count; r++)
      values[r] = (corner >> r & 1 ? constants->high : constants->low)[constants->ranges[r]];
    TRY(system_at(&arena, system, values, &changed));
  }
  return SDBM_OK;
}

Status system_read(Arena *arena, const Config *config, System *system) {
  const Entry *size = config_find(config, KEY_LATTICE_SIZE),
              *species = config_find(config, KEY_LATTICE_SPECIES);
  const bool periodic = config_int(config, KEY_LATTICE_BOUNDARY);
  TRY_ENTRY(geometry_parse(size->value, periodic, &system->geometry), size);
  if (system->geometry.sites > MOST_DATA_SITES)
    return BAD_ENTRY(size,
                     "simulating %.3g sites needs at least %.1f GB, and the limit is 2^31 sites",
                     (double)system->geometry.sites, 3e-9 * (double)system->geometry.sites);
  TRY_ENTRY(species_parse(arena, species->value, &system->species), species);
  system->config = config;
  system->schedule = schedule_read(config);
  system->retry = config_int(config, KEY_SIMULATION_CROWDED);
  TRY(constants_read(config, &system->constants));
  TRY(read_reactions(arena, system));
  return check_corners(system);
}

static OutcomeRange add_outcomes(const Reactions *reactions, int a, int b, double rate_unit,
                                 Network *network, int *count) {
  OutcomeRange range = {0, (uint32_t)*count};
  double cumulative = 0;
  for (int r = 0; r < reactions->count; r++) {
    const Reaction *reaction = &reactions->items[r];
    const uint8_t *pair = reaction->reactants;
    if (MAX(pair[0], pair[1]) != a || MIN(pair[0], pair[1]) != b) continue;
    cumulative += reaction->probability + reaction->rate * rate_unit;
    range.total = (uint32_t)llround(fmin(cumulative, 1) * 0x1p31);
    network->outcomes[(*count)++] =
        (Outcome){range.total, reaction->products[0], reaction->products[1], {0, 0}};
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
  const double rate = clock_rate(&system->reactions);
  *network = (Network){
      .geometry = system->geometry,
      .site_bits = (uint32_t)(64 - __builtin_clzll((uint64_t)(system->geometry.sites - 1) | 1)),
      .retry = system->retry,
      .parts = (int32_t)ceil(rate * system->schedule.dt)};
  for (int axis = 0; axis < 2; axis++) {
    const uint64_t reciprocal = UINT64_MAX / (uint64_t)system->geometry.size[axis];
    network->reciprocal[axis][0] = (uint32_t)(reciprocal >> 32);
    network->reciprocal[axis][1] = (uint32_t)reciprocal;
  }
  const double mean_ticks = network->parts ? rate * system->schedule.dt / network->parts : 0;
  double probability = exp(-mean_ticks), cumulative = 0;
  for (int ticks = 0; ticks < MAX_TICKS; ticks++) {
    cumulative += probability;
    network->at_most_ticks[ticks] = (uint32_t)(llround(fmin(cumulative, 1) * 0x1p32) - 1);
    probability *= mean_ticks / (ticks + 1);
  }
  int count = 0;
  for (int a = 0; a <= system->species.count; a++) {
    network->alone[a] =
        add_outcomes(&system->reactions, a, 0, rate > 0 ? 1 / rate : 0, network, &count);
    for (int b = 1; b <= a; b++)
      network->meeting[a][b] = network->meeting[b][a] =
          add_outcomes(&system->reactions, a, b, 0, network, &count);
  }
  for (int edges = 0; edges < EDGE_CLASSES; edges++)
    network->around[edges] = neighbours_at(&system->geometry, edges);
}
