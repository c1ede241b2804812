#include "system/lattice/engine.h"

#include <math.h>

#include "system/lattice/motion.h"
#include "system/lattice/rates.h"

// In shorter tiles, a chain of events could reach a site that shares its order.
static const int32_t SHORTEST_TILE[] = {16, 6, 4};
enum { SHORTEST_LAST_TILE = 3, CACHED_BYTES = 400 << 10, MANY_THREADS = 16, LARGE_TILE = 1 << 20 };

// Nanoseconds on one AVX2 core, from benchmarks/simulator.py. They also estimate times. For lanes
// they are of a visit, and for the event lists of a substep, a site, a hop and a tick.
static const double LANE_HOP = 11, LANE_CLOCK = 70, LANE_TICK = 60, LANE_OUTCOME = 25,
                    LANE_COUNT = 3;
static const double LANE_REDRAWS = 1.2;  // In a reservoir, as a multiple of the rest of a visit.
static const double LISTED_SUBSTEP = 100, LISTED_SITE = 0.4, LISTED_HOP = 7, LISTED_TICK = 100;
// A hop costs more for each doubling beyond so many sites near particles, which leave the cache.
static const double LISTED_CACHED_SITES = 8e4, LISTED_MISS = 0.8, SITES_NEAR_A_PARTICLE = 25;

bool fold_into(const System *system, const Network *network, const int32_t tiles[3], int runs,
               Fold *fold) {
  const Geometry *lattice = &network->geometry;
  int32_t sides[3];
  for (int axis = 0; axis < 3; axis++) {
    sides[axis] = (lattice->size[axis] + tiles[axis] - 1) / tiles[axis];
    if (lattice->neighbourhood == TRIANGULAR && axis == 1 && tiles[axis] > 1)
      sides[axis] += sides[axis] % 2;
    const int32_t last = lattice->size[axis] - (tiles[axis] - 1) * sides[axis];
    if (tiles[axis] > 1 &&
        (sides[axis] < SHORTEST_TILE[lattice->dims - 1] ||
         last < (lattice->wraps[axis] ? SHORTEST_LAST_TILE + network->reads_far : 1)))
      return false;
  }
  const double ticks = system->most_ticks / system->most_substeps;
  *fold = (Fold){.tile = make_geometry(lattice->dims, sides, false),
                 .tiles = make_geometry(lattice->dims, tiles, false),
                 .planes = 32 - __builtin_clz((unsigned)network->species | 1),
                 .serial = network->retry || network->most_instants || network->reads_far};
  fold->tile.neighbourhood = lattice->neighbourhood;
  fold->spare_planes = !network->outcome_count                        ? 1
                       : ticks < 0.6 || fold->tile.sites > LARGE_TILE ? 2
                       : ticks < 2.5                                  ? 3
                                                                      : 4;
  const int most = GROUP_LANES / (int)fold->tiles.sites, groups = (runs + most - 1) / most;
  fold->runs = (runs + groups - 1) / groups;
  return fold->tile.sites <= MAX_POSITIONS;
}

static int group_count(const Fold *fold, int runs) {
  return (runs + fold->runs - 1) / fold->runs;
}

// In visits of a cached position within its tile.
static double sweep_cost(const Fold *fold, int runs) {
  const double bytes = (double)fold->tile.sites * record_planes(fold) * sizeof(LaneMask);
  double each = 1 + 0.06 * fmax(log2(bytes / CACHED_BYTES), 0);
  for (int axis = 0; axis < 3; axis++)
    if (fold->tiles.size[axis] > 1) each += (axis ? 1.2 : 1.6) / fold->tile.size[axis];
  return group_count(fold, runs) * ((double)fold->tile.sites * each + 24);
}

// A fold that can keep two threads busy is worth a good deal, and one for many a little more.
static double idle_cost(const Network *network, const Fold *fold, int runs) {
  const int groups = group_count(fold, runs), bands = lane_slabs(network, fold);
  const double on_two = fmin((double)(groups + groups % 2) / groups, bands > 1 ? 1.25 : 2);
  return (1 + on_two) / 2 * (1 - 0.02 * log2(MIN(MAX(groups, bands), MANY_THREADS)));
}

Fold choose_fold(const System *system, const Network *network, int runs) {
  Fold best = {0}, fold;
  double least = INFINITY;
  for (int32_t x = 1; x <= GROUP_LANES; x++) {
    for (int32_t y = 1; x * y <= GROUP_LANES; y++) {
      for (int32_t z = 1; x * y * z <= GROUP_LANES; z++) {
        if (!fold_into(system, network, (int32_t[]){x, y, z}, runs, &fold)) continue;
        const double cost = sweep_cost(&fold, runs) * idle_cost(network, &fold, runs);
        if (cost < least) best = fold, least = cost;
      }
    }
  }
  return best;
}

// The most ticks of any lane at a position, on average.
static double visits_for(double ticks) {
  double visits = 0, exactly = exp(-ticks), at_most = exactly;
  for (int k = 1; k <= MAX_TICKS; k++, at_most += exactly) {
    visits += 1 - pow(at_most, GROUP_LANES);
    exactly *= ticks / k;
  }
  return visits;
}

static double share_of(const System *system, int region) {
  return (double)zone_overlap(&system->regions.zones[region - 1], (Point){{0}}, &system->geometry) /
         (double)system->geometry.sites;
}

// Both costs are of one step of all runs.
static double lanes_cost(const System *system, const Network *network, const Fold *fold, int runs) {
  const double substeps = system->most_substeps, ticks = system->most_ticks / substeps,
               parts = fmax(ceil(ticks / MOST_PHASE_TICKS), network->timed ? 4 / substeps : 1),
               size = way_count(&system->geometry) / 2.0 * (1 + fold->planes);
  double outcomes = 0, meetings = 0, held = 0;
  for (int i = 0; i < network->reservoir_count; i++)
    held += share_of(system, network->reservoirs[i].region);
  for (int r = 0; r < system->reactions.count; r++) {
    const Reaction *reaction = &system->reactions.items[r];
    if (!reaction->held)
      *(reaction->on_hop ? &meetings : &outcomes) += 0.5 + table_length(system, reaction) / 4.0;
  }
  const double hop = LANE_HOP * (size + system->species.count / 2.0) + LANE_OUTCOME * meetings,
               react =
                   ticks > 0
                       ? parts * (LANE_CLOCK * (ticks * GROUP_LANES > 1) +
                                  visits_for(ticks / parts) * (LANE_TICK + LANE_OUTCOME * outcomes))
                       : 0,
               count = LANE_COUNT *
                       (system->species.count + system->pair_count * system->geometry.dims);
  return sweep_cost(fold, runs) * (substeps * (hop + react) + count) *
         (network->most_instants ? 4 : 1) * (network->general ? 2 : 1) *
         (1 + LANE_REDRAWS * fmin(held, 1));
}

// The ticks of a symbol's clock, less those that watching the possible reactions would spare.
static double events_cost(const System *system, int runs, const double *densities) {
  double hops = 0, ticks = 0, vacancy = 1;
  for (int s = 1; s <= system->species.count; s++) {
    hops += densities[s - 1] * (hop_tries(system, s) * (is_biased(system, s) ? 2 : 1) + 0.4);
    vacancy -= densities[s - 1];
  }
  for (int r = 0; r < system->reactions.count; r++) {
    const Reaction *reaction = &system->reactions.items[r];
    const int first = reactant_at(reaction, 0);
    if (reaction->held && first)
      hops += 4 * system->most_substeps * share_of(system, reaction->region);
    if (!reaction->on_hop && !reaction->instant)
      ticks += (first ? densities[first - 1] : fmax(vacancy, 0.5)) * peak_ticks(system, reaction);
  }
  const double touched =
      (double)system->geometry.sites * fmin(SITES_NEAR_A_PARTICLE * (1 - vacancy), 1);
  hops *= 1 + LISTED_MISS * log2(fmax(touched / LISTED_CACHED_SITES, 1));
  return runs *
         (LISTED_SUBSTEP * (system->most_substeps + 2) +
          (double)system->geometry.sites *
              (LISTED_SITE + LISTED_HOP * hops + LISTED_TICK * fmin(ticks, system->useful_ticks)));
}

// An instant reaction is a lane's own work, so lanes gain only where hops outnumber its firings.
static bool settles_often(const System *system, const Network *network) {
  return network->most_instants && system->most_ticks > 0.05 * system->most_substeps;
}

Engine choose_engine(const System *system, const Network *network, const Fold *fold, int runs,
                     const double *typical) {
  if (!fold->runs || settles_often(system, network) || system->most_ticks > MOST_LASTING_TICKS)
    return ENGINE_EVENTS;
  return lanes_cost(system, network, fold, runs) < events_cost(system, runs, typical)
             ? ENGINE_LANES
             : ENGINE_EVENTS;
}

double step_seconds(const System *system, const Network *network, const Fold *fold, int runs,
                    const double *typical) {
  return 1e-9 * (choose_engine(system, network, fold, runs, typical) == ENGINE_LANES
                     ? lanes_cost(system, network, fold, runs)
                     : events_cost(system, runs, typical) * (network->most_instants ? 3 : 1));
}
