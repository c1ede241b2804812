// Starting lattices.

#include <math.h>

#include "system/conditions.h"

static bool is_open(const Zone *zone, Point corner, const Geometry *block, const uint8_t *sites,
                    int64_t site) {
  if (sites[site]) return false;
  Point point = point_of(block, site);
  for (int axis = 0; axis < 3; axis++) point.at[axis] += corner.at[axis];
  return zone_holds(zone, point);
}

int64_t room_in_block(const Zone *zone, Point corner, const Geometry *block, const uint8_t *sites) {
  int64_t room = 0;
  for (int64_t site = 0; site < block->sites; site++)
    room += is_open(zone, corner, block, sites, site);
  return room;
}

// A site takes a species in proportion to what is left, which makes all arrangements equally
// likely.
static uint8_t next_symbol(uint32_t *left_up_to, int64_t room, Random *random) {
  const uint32_t mark = random_index(random, (uint32_t)room);
  uint32_t passed = 0;
  for (int s = 0; s < MAX_SPECIES; s++) {
    const uint32_t beyond = mark >= left_up_to[s];
    passed += beyond;
    left_up_to[s] -= 1 - beyond;
  }
  return (uint8_t)(passed == MAX_SPECIES ? 0 : passed + 1);
}

static void add_up(const double *counts, int64_t room, uint32_t *left_up_to) {
  double total = 0;
  for (int s = 0; s < MAX_SPECIES; s++)
    left_up_to[s] = (uint32_t)fmin(total += counts[s], (double)room);
}

void place_in_block(const Placement *placement, Point corner, const Geometry *block, Random *random,
                    uint8_t *sites) {
  int64_t room = room_in_block(&placement->zone, corner, block, sites);
  uint32_t left_up_to[MAX_SPECIES];
  add_up(placement->counts, room, left_up_to);
  for (int64_t site = 0; left_up_to[MAX_SPECIES - 1]; site++)
    if (is_open(&placement->zone, corner, block, sites, site))
      sites[site] = next_symbol(left_up_to, room--, random);
}

static void scatter(const InitialCondition *condition, const Geometry *geometry, Stream stream,
                    uint8_t *lattice) {
  Random random = random_sequence(stream, PURPOSE_PLACEMENT);
  int64_t room = 0;
  uint32_t left_up_to[MAX_SPECIES];
  for (int p = 0; p < condition->placement_count; p++)
    place_in_block(&condition->placements[p], (Point){{0}}, geometry, &random, lattice);
  for (int64_t site = 0; site < geometry->sites; site++) room += !lattice[site];
  add_up(condition->values, room, left_up_to);
  for (int64_t site = 0; site < geometry->sites; site++)
    if (!lattice[site]) lattice[site] = next_symbol(left_up_to, room--, &random);
}

Status conditions_place(const InitialCondition *condition, const Sampler *sampler,
                        uint32_t first_trajectory, int trajectories, Store *lattices,
                        int64_t spacing) {
  SCOPED_ARENA(arena);
  const int64_t sites = sampler->geometry.sites;
  uint8_t *starts = NULL;
  ALLOCATE(&arena, starts, sites * trajectories);
  if (condition->file) {
    for (int t = 0; t < trajectories; t++) {
      const int turn =
          (int)((first_trajectory + (uint32_t)t) % (uint32_t)condition->stored->trajectories);
      TRY(condition->file->read(condition->file->reader, condition->stored->first_trajectory + turn,
                                0, 1, starts + t * sites));
    }
  } else if (condition->model) {
    const Sampler own = {sampler->backend, condition->model, sampler->geometry, sampler->seed};
    GibbsJob job;
    TRY(boltzmann_check_lattice(own.model, &own.geometry));
    TRY(sampler_job(&arena, &own, condition->values, epoch_of(USE_INITIAL, 0), first_trajectory,
                    trajectories, &job));
    TRY(store_create(&arena, own.backend, sites * trajectories, &job.states));
    TRY(run_gibbs_job(own.backend, &job));
    TRY(store_read(job.states, 0, starts, sites * trajectories));
  } else {
#pragma omp parallel for num_threads(sampler->backend->threads)
    for (int t = 0; t < trajectories; t++)
      scatter(condition, &sampler->geometry,
              (Stream){sampler->seed, first_trajectory + (uint32_t)t, 0}, starts + t * sites);
  }
  for (int t = 0; t < trajectories; t++)
    TRY(store_write(lattices, t * spacing, starts + t * sites, sites));
  return SDBM_OK;
}
