#include "system/lattice/network.h"

#include <math.h>
#include <string.h>

#include "base/host.h"
#include "system/lattice/rates.h"

// From this size on, a lattice is worth sharing among threads, unless most ticks would be lost.
enum { SHARED_SITES = 1 << 18, MOST_SHARED_TICKS = 8 };
static const double RARE_ACTS = 0.1;

static bool keeps_place(const System *system, int round, uint8_t reactant, uint8_t product) {
  const uint8_t *homes = system->regions.homes;
  const bool sessile = reactant && !is_mobile(system, reactant);
  if (round == 0) return sessile && product == reactant;
  if (round == 1) return sessile && !is_mobile(system, product);
  if (round == 2) return homes[reactant] && homes[product] == homes[reactant];
  return true;
}

static bool can_replace(const System *system, uint8_t reactant, uint8_t product) {
  const Regions *regions = &system->regions;
  const int from = regions->homes[reactant], to = regions->homes[product];
  return !from || !to || regions->meets[from - 1] >> (to - 1) & 1;
}

// An immobile reactant's place goes to its own species, or else to another immobile one, and a
// confined one's to a product with the same home. The others keep their written order, as do all
// where `_` is written. No product takes a place that cannot lie in its home.
static int arrange(const System *system, const Reaction *reaction, const uint8_t *places,
                   uint8_t *arranged) {
  const bool fixed = names_vacancies(reaction);
  uint8_t left[MAX_PRODUCTS];
  int count = place_count(reaction);
  memcpy(left, fixed ? reaction->written[1] : reaction->products, MAX_PRODUCTS);
  memset(arranged, 0, MAX_REACTANTS + MAX_PRODUCTS);
  for (int round = fixed ? 3 : 0; round < 4; round++) {
    for (int place = 0; place < count; place++) {
      for (int k = fixed ? place : 0; k < (fixed ? place + 1 : MAX_PRODUCTS) && !arranged[place];
           k++) {
        if (left[k] % VACANCY == 0 || !can_replace(system, places[place], left[k]) ||
            !keeps_place(system, round, places[place], left[k]))
          continue;
        arranged[place] = left[k];
        left[k] = 0;
      }
    }
  }
  for (int k = 0; k < MAX_PRODUCTS; k++)
    if (left[k] % VACANCY) arranged[count++] = left[k];
  return count;
}

int arrange_products(const System *system, const Reaction *reaction, uint8_t *arranged) {
  uint8_t places[MAX_REACTANTS];
  for (int k = 0; k < MAX_REACTANTS; k++) places[k] = reactant_at(reaction, k);
  return arrange(system, reaction, places, arranged);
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
  if (!catalyst && reaction->beside) return (Anchor){consumed, reaction->beside, 0};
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
    anchor.crosser = (uint16_t)(system->species.count + 1 + reaching_reactions(system, index));
  return anchor;
}

static Outcome make_outcome(const System *system, int index) {
  const Reaction *reaction = &system->reactions.items[index];
  uint8_t arranged[MAX_REACTANTS + MAX_PRODUCTS];
  Outcome outcome = {.rate_count = table_length(system, reaction),
                     .reaction = (uint16_t)index,
                     .places = (uint8_t)place_count(reaction),
                     .near_count = (uint8_t)reaction->formula.near_count,
                     .timed = reaction->formula.timed,
                     .instant = reaction->instant,
                     .region = reaction->region};
  outcome.extras =
      (uint8_t)MIN(arrange_products(system, reaction, arranged) - outcome.places, MAX_PRODUCTS - 1);
  for (int k = 1; k < outcome.places; k++) outcome.partners[k - 1] = reactant_at(reaction, k);
  memcpy(outcome.placed, arranged, outcome.places);
  memcpy(outcome.extra, arranged + outcome.places, outcome.extras);
  memcpy(outcome.near, reaction->formula.near, sizeof outcome.near);
  return outcome;
}

// The first product takes the target, unless a reactant is immobile or confined.
static Outcome make_meeting(const System *system, int index, uint8_t mover, uint8_t occupant) {
  uint8_t arranged[MAX_REACTANTS + MAX_PRODUCTS];
  arrange(system, &system->reactions.items[index], (uint8_t[MAX_REACTANTS]){occupant, mover},
          arranged);
  return (Outcome){.reaction = (uint16_t)index, .places = 2, .placed = {arranged[1], arranged[0]}};
}

typedef struct {
  const System *system;
  Network *network;
  Outcome *outcomes;
  const Anchor *anchors;  // [reaction]
} Builder;

// Those on the clock of `a` or, with `b`, those of its hop onto that.
static OutcomeRange add_outcomes(const Builder *builder, uint8_t a, uint8_t b, double tick_unit) {
  const System *system = builder->system;
  Network *network = builder->network;
  OutcomeRange range = {0, (uint16_t)network->outcome_count, 0};
  double cumulative = 0;
  for (int r = 0; r < system->reactions.count; r++) {
    const Reaction *reaction = &system->reactions.items[r];
    const uint8_t *pair = reaction->reactants;
    if (reaction->on_hop ? MAX(pair[0], pair[1]) != MAX(a, b) || MIN(pair[0], pair[1]) != MIN(a, b)
                         : reactant_at(reaction, 0) != a || b)
      continue;
    Outcome *outcome = &builder->outcomes[network->outcome_count++];
    *outcome = b ? make_meeting(system, r, a, b) : make_outcome(system, r);
    cumulative += b ? reaction->probability : peak_ticks(system, reaction) * tick_unit;
    outcome->threshold = range.total = (uint32_t)llround(fmin(cumulative, 1) * 0x1p31);
    outcome->anchor = builder->anchors[r];
    network->meets |= b != 0;
    network->has_instants |= reaction->instant;
  }
  range.end = (uint16_t)network->outcome_count;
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

// The shared lattice's clocks tick at the fastest rate. Gives the share of one tick in a step.
static double set_ticks(const System *system, Network *network) {
  const double most = fastest_ticks(system), ticks = network->serial ? 0 : most / network->substeps;
  network->ticks = (float)(most / network->substeps);
  network->parts = (int32_t)ceil(ticks);
  const double mean_ticks = network->parts ? ticks / network->parts : 0;
  double probability = exp(-mean_ticks), cumulative = 0;
  for (int k = 0; k < MAX_TICKS; k++) {
    cumulative += probability;
    network->at_most_ticks[k] = (uint32_t)(llround(fmin(cumulative, 1) * 0x1p32) - 1);
    probability *= mean_ticks / (k + 1);
  }
  return most > 0 ? 1 / most : 0;
}

static Status fill_rates(Arena *arena, const Builder *builder, const SimulationJob *job) {
  const System *system = builder->system;
  Network *network = builder->network;
  const int64_t slices = (int64_t)MAX(job->frames - 1, 0) * STEP_SLICES;
  float *rates = NULL;
  for (Outcome *outcome = builder->outcomes; outcome < builder->outcomes + network->outcome_count;
       outcome++) {
    outcome->first_rate = (int32_t)network->rate_count;
    if ((network->rate_count += outcome->rate_count * (outcome->timed ? slices : 1)) > INT32_MAX)
      return BAD_INPUT("the tables of the rates are too large; simulate fewer steps");
  }
  ALLOCATE(arena, rates, network->rate_count);
  network->rates = rates;
  for (const Outcome *outcome = builder->outcomes;
       outcome < builder->outcomes + network->outcome_count; outcome++)
    for (int64_t slice = 0; outcome->rate_count && slice < (outcome->timed ? slices : 1); slice++)
      TRY(tabulate_rates(system, &system->reactions.items[outcome->reaction],
                         job->first_step + ((double)slice + 0.5) / STEP_SLICES,
                         rates + outcome->first_rate + slice * outcome->rate_count));
  return SDBM_OK;
}

static Status fill_tables(Arena *arena, const System *system, const Anchor *anchors,
                          const SimulationJob *job, Network *network) {
  const int count = system->species.count + 1;
  Builder builder = {system, network, NULL, anchors};
  Symbol *symbols = NULL;
  OutcomeRange *meeting = NULL;
  ALLOCATE(arena, builder.outcomes, 2 * system->reactions.count);
  ALLOCATE(arena, symbols, count);
  ALLOCATE(arena, meeting, count * count);
  network->substeps = substep_count(system);
  network->outcome_count = 0;
  network->rate_count = 0;
  network->all_act = true;
  const double tick_unit = set_ticks(system, network);
  for (uint8_t a = 0; a < (uint8_t)count; a++) {
    const double chance = a ? hop_tries(system, a) / network->substeps : 0;
    const uint8_t home = system->regions.homes[a];
    symbols[a] = (Symbol){add_outcomes(&builder, a, 0, tick_unit),
                          (uint32_t)llround((chance > 1 - 1e-6 ? 1 : chance) * 0x1p31),
                          chance > 1e-12 && chance < RARE_ACTS ? (float)(-1 / log1p(-chance)) : 0,
                          home, (uint8_t)rim_number(system, home)};
    network->all_act &= !a || chance > 1 - 1e-6;
  }
  for (int r = 0; r < system->reactions.count; r++) {
    const uint8_t *pair = system->reactions.items[r].reactants;
    for (int way = 0; system->reactions.items[r].on_hop && way < 2; way++)
      if (!meeting[pair[way] * count + pair[!way]].end)
        meeting[pair[way] * count + pair[!way]] = add_outcomes(&builder, pair[way], pair[!way], 0);
  }
  network->symbols = symbols;
  network->meeting = meeting;
  network->outcomes = builder.outcomes;
  return fill_rates(arena, &builder, job);
}

static Status list_anchors(Arena *arena, const System *system, Anchor **anchors) {
  ALLOCATE(arena, *anchors, system->reactions.count);
  for (int r = 0, crosser = system->species.count; r < system->reactions.count; r++) {
    (*anchors)[r] = find_anchor(system, &system->reactions.items[r]);
    if ((*anchors)[r].catalyst) (*anchors)[r].crosser = (uint16_t)++crosser;
  }
  return SDBM_OK;
}

Status network_create(Arena *arena, const System *system, Engine engine, Network *network) {
  const Geometry *geometry = &system->geometry;
  const bool tickable =
      is_plain(system) && system->most_ticks <= MOST_SHARED_TICKS * substep_count(system);
  Anchor *anchors = NULL;
  *network = (Network){
      .geometry = *geometry,
      .site_bits = (uint32_t)(64 - __builtin_clzll((uint64_t)(geometry->sites - 1) | 1)),
      .serial = engine == ENGINE_SERIAL ||
                (engine == ENGINE_BY_SIZE && geometry->sites < SHARED_SITES) || !tickable ||
                system->species.count == MAX_SPECIES || system->reactions.counters.count,
      .tickable = tickable,
      .species = system->species.count,
      .retry = system->retry,
      .confined = system->regions.confining,
      .timed = has_stimulus(&system->reactions)};
  for (int axis = 0; axis < 2; axis++) {
    const uint64_t reciprocal = UINT64_MAX / (uint64_t)geometry->size[axis];
    network->reciprocal[axis][0] = (uint32_t)(reciprocal >> 32);
    network->reciprocal[axis][1] = (uint32_t)reciprocal;
  }
  for (int edges = 0; edges < EDGE_CLASSES; edges++)
    network->around[edges] = neighbours_at(geometry, edges);
  TRY(require_memory(4.0 * (double)geometry->sites, "a lattice of this size"));
  TRY(map_sites(arena, system, network));
  TRY(list_anchors(arena, system, &anchors));
  return fill_tables(arena, system, anchors, &(SimulationJob){0}, network);
}

Status networks_for_job(Arena *arena, const System *system, const Network *shared,
                        const double *ranges, SimulationJob *job) {
  Network *networks = NULL;
  Anchor *anchors = NULL;
  job->network = shared;
  job->own_networks = system->constants.range_count > 0;
  if (!job->own_networks && !shared->timed) return SDBM_OK;
  ALLOCATE(arena, networks, job->own_networks ? job->trajectories : 1);
  TRY(list_anchors(arena, system, &anchors));
  job->network = networks;
  for (int64_t t = 0; t < (job->own_networks ? job->trajectories : 1); t++) {
    SCOPED_ARENA(scratch);
    System own;
    if (job->own_networks) TRY(system_at(&scratch, system, ranges + t * MAX_RANGES, &own));
    networks[t] = *shared;
    TRY(fill_tables(arena, job->own_networks ? &own : system, anchors, job, &networks[t]));
  }
  return SDBM_OK;
}
