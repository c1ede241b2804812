#include "system/lattice/system.h"
#include "host_random.h"

Schedule schedule_read(const Config *config) {
  return (Schedule){config_real(config, KEY_SIMULATION_DT),
                    config_int(config, KEY_SIMULATION_STEPS),
                    config_int(config, KEY_SIMULATION_TRAJECTORIES)};
}

static Status read_rates(Arena *arena, System *system) {
  const Entry *diffusion = config_find(system->config, KEY_LATTICE_DIFFUSION);
  for (int s = 0; s < MAX_SPECIES; s++) system->hops[s] = s < system->species.count;
  if (diffusion)
    TRY(species_values_read(diffusion, &system->species, &system->constants, system->hops));
  for (int s = 0; diffusion && s < system->species.count; s++)
    system->hops[s] *=
        2 * system->geometry.dims * system->schedule.dt / (system->spacing * system->spacing);
  TRY(reactions_read(arena, system->config, &system->species, &system->constants, &system->regions,
                     &system->reactions));
  return network_check(system);
}

Status system_at(Arena *arena, const System *system, const double *range_values, System *changed) {
  *changed = *system;
  TRY(constants_assign(&changed->constants, range_values));
  return read_rates(arena, changed);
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
  system->spacing = config_real(config, KEY_LATTICE_SPACING);
  TRY(regions_read(config, system->geometry.dims, NULL, &system->regions));
  TRY(constants_read(config, &system->constants));
  TRY(read_rates(arena, system));
  return check_corners(system);
}
