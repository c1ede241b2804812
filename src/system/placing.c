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

// How many are left to place, of each species and those before it.
typedef struct {
  uint32_t up_to[MAX_SPECIES];
  int species;  // Up to the last that has any, and then rounded up.
} Stock;

static Stock add_up(const double *counts, int64_t room) {
  Stock stock = {.species = FEW_SPECIES};
  double total = 0;
  for (int s = 0; s < MAX_SPECIES; s++) {
    stock.up_to[s] = (uint32_t)fmin(total += counts[s], (double)room);
    if (counts[s] > 0) stock.species = (s / FEW_SPECIES + 1) * FEW_SPECIES;
  }
  return stock;
}

static uint32_t stock_left(const Stock *stock) {
  return stock->up_to[stock->species - 1];
}

// A site takes a species in proportion to what is left, which makes all arrangements equally
// likely.
static uint8_t next_symbol(Stock *stock, int64_t room, Random *random) {
  const uint32_t mark = random_index(random, (uint32_t)room);
  int passed = 0;
  if (mark >= stock_left(stock)) return 0;
  for (int s = 0, species = stock->species; s < species; s++) {
    passed += mark >= stock->up_to[s];
    stock->up_to[s] -= mark < stock->up_to[s];
  }
  return (uint8_t)(passed + 1);
}

void place_in_block(const Placement *placement, Point corner, const Geometry *block, Random *random,
                    uint8_t *sites) {
  int64_t room = room_in_block(&placement->zone, corner, block, sites);
  Stock stock = add_up(placement->counts, room);
  for (int64_t site = 0; stock_left(&stock); site++)
    if (is_open(&placement->zone, corner, block, sites, site))
      sites[site] = next_symbol(&stock, room--, random);
}

static void scatter(const InitialCondition *condition, const Geometry *geometry, Stream stream,
                    uint8_t *lattice) {
  Random random = random_sequence(stream, PURPOSE_PLACEMENT);
  int64_t room = 0;
  for (int p = 0; p < condition->placement_count; p++)
    place_in_block(&condition->placements[p], (Point){{0}}, geometry, &random, lattice);
  for (int64_t site = 0; site < geometry->sites; site++) room += !lattice[site];
  Stock stock = add_up(condition->values, room);
  // A few particles are quicker to throw than to deal.
  const bool few = stock_left(&stock) < (room - geometry->sites / 2) / 4;
  for (int64_t site = 0; stock_left(&stock); site++) {
    if (few) site = random_index(&random, (uint32_t)geometry->sites);
    if (!lattice[site])
      lattice[site] = next_symbol(&stock, few ? stock_left(&stock) : room--, &random);
  }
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
    const Sampler own = {sampler->backend, condition->model, sampler->geometry, sampler->seed,
                         sampler->progress};
    GibbsJob job;
    TRY(boltzmann_check_lattice(own.model, &own.geometry));
    TRY(sampler_job(&arena, &own, condition->values, epoch_of(USE_INITIAL, 0), first_trajectory,
                    trajectories, &job));
    TRY(store_create(&arena, own.backend, sites * trajectories, &job.states));
    TRY(sampler_run(&own, &job, 1));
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
