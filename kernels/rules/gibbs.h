// The Boltzmann machine as kernels see it, and the rule that draws one site.
//
// All layers have the lattice's shape. Even layers sit on the sites, odd ones at the centres of the
// cells, and each unit is linked to the 2^d nearest units of the layers above and below. A species'
// weight is a product of table entries, each indexed by a small count; an empty site has weight 1.
#pragma once

#include "rules/geometry.h"

enum {
  MAX_LAYERS = 4,
  MAX_FACTORS = FEW_SPECIES * (2 * FEW_SPECIES + 1),
  FACTOR_ENTRIES = 16,

  PROBABILITY_ONE = 1 << 16,  // Hidden probabilities are summed in fixed point...
  STATISTIC_ONE = 1 << 6      // ...and each chain's sums are rounded to this unit.
};

// What a unit can count around it. Each source packs one count a species, four bits each.
typedef enum { SOURCE_BELOW, SOURCE_ABOVE, SOURCE_NEIGHBOURS, SOURCE_TRIPLES, SOURCE_COUNT } Source;

typedef struct {
  uint32_t below, above, neighbours, triples;
} Surroundings;

typedef struct {
  uint8_t source;
  uint8_t shift;  // Four times the counted species' index from 0.
} Factor;

typedef struct {
  int32_t species;
  int32_t sources;          // A bit for each Source in use.
  int32_t first_table;      // Counted in factors.
  int32_t first_statistic;  // One for each species, then in odd layers one for each factor.
  uint8_t
      first_factor[FEW_SPECIES + 4];  // Each species has at least one; the first holds its bias.
  Factor factors[MAX_FACTORS];
} Layer;

typedef struct {
  int32_t layer_count;
  int32_t hidden_walls;  // The last unit along each axis of an odd layer is absent, and stays 0.
  int32_t reach;         // How far visible couplings extend: 0, 1 or 2 sites.
  int32_t factor_count;
  int32_t hidden_statistics;  // 0 leaves the hidden layers unmeasured.
  int32_t reserved;
  Layer layers[MAX_LAYERS];
} Machine;

RULE uint32_t count_unit(uint8_t species) {
  return species ? 1U << (4 * (species - 1)) : 0;
}

// The species among the 2^d units nearest to a unit of the other parity. Indices always wrap:
// with walls, a link that wraps ends at an absent unit.
RULE uint32_t cell_counts(const Geometry *geometry, const uint8_t *lattice, int64_t site,
                          Point point, bool from_odd_layer) {
  int64_t step[3];
  UNROLL
  for (int axis = 0; axis < 3; axis++) {
    const int32_t last = geometry->size[axis] - 1, at = point.at[axis];
    step[axis] = axis_stride(geometry, axis) *
                 (from_odd_layer ? (at == last ? -last : 1) : (at == 0 ? last : -1));
  }
  uint32_t counts = 0;
  for (int corner = 0; corner < 1 << geometry->dims; corner++)
    counts += count_unit(lattice[site + (corner & 1 ? step[0] : 0) + (corner & 2 ? step[1] : 0) +
                                 (corner & 4 ? step[2] : 0)]);
  return counts;
}

// Adds the visible neighbours, and the rows of three that a particle on the site would complete.
RULE void survey_lines(const Geometry *geometry, const Layer *layer, const uint8_t *lattice,
                       int64_t site, Point point, Surroundings *seen) {
  if (!(layer->sources & (1 << SOURCE_NEIGHBOURS | 1 << SOURCE_TRIPLES))) return;
  UNROLL
  for (int axis = 0; axis < 3; axis++) {
    const int32_t at = point.at[axis];
    const uint8_t left = species_along(geometry, lattice, site, axis, at, -1);
    const uint8_t right = species_along(geometry, lattice, site, axis, at, 1);
    seen->neighbours += count_unit(left) + count_unit(right);
    if (!(layer->sources & 1 << SOURCE_TRIPLES)) continue;
    if (left == right) seen->triples += count_unit(left);
    if (left == species_along(geometry, lattice, site, axis, at, -2))
      seen->triples += count_unit(left);
    if (right == species_along(geometry, lattice, site, axis, at, 2))
      seen->triples += count_unit(right);
  }
}

// `state` holds the layers one after another.
RULE Surroundings survey(const Geometry *geometry, const Layer *layer, int depth,
                         const uint8_t *state, int64_t site, Point point) {
  const uint8_t *own = state + depth * geometry->sites;
  Surroundings seen = {0, 0, 0, 0};
  if (layer->sources & 1 << SOURCE_BELOW)
    seen.below = cell_counts(geometry, own - geometry->sites, site, point, depth & 1);
  if (layer->sources & 1 << SOURCE_ABOVE)
    seen.above = cell_counts(geometry, own + geometry->sites, site, point, depth & 1);
  survey_lines(geometry, layer, own, site, point, &seen);
  return seen;
}

RULE uint32_t factor_count(Factor factor, Surroundings seen) {
  const uint32_t counts = factor.source == SOURCE_BELOW        ? seen.below
                          : factor.source == SOURCE_ABOVE      ? seen.above
                          : factor.source == SOURCE_NEIGHBOURS ? seen.neighbours
                                                               : seen.triples;
  return counts >> factor.shift & 15;
}

// `index` counts species from 0, and `tables` starts at the layer's first factor.
RULE float species_weight(const Layer *layer, const float *tables, int index, Surroundings seen) {
  float weight = 1;
  for (int f = layer->first_factor[index]; f < layer->first_factor[index + 1]; f++)
    weight *= tables[f * FACTOR_ENTRIES + (int)factor_count(layer->factors[f], seen)];
  return weight;
}

// The running sums of the species' weights, and the weight that one step of 16 random bits spans.
typedef struct {
  float cumulative[FEW_SPECIES];
  float step;
} Odds;

RULE float odds_step(float all_species) {
  return (all_species + 1.0F) * (1.0F / 65536);
}

RULE Odds site_odds(const Layer *layer, const float *tables, Surroundings seen) {
  Odds odds = {{0}, 0};
  float sum = 0;
  UNROLL
  for (int s = 0; s < FEW_SPECIES; s++) {
    if (s < layer->species) sum += species_weight(layer, tables, s, seen);
    odds.cumulative[s] = sum;
  }
  odds.step = odds_step(sum);
  return odds;
}

// `position` lies between 0 and 65536. The species come first and the empty site last.
RULE uint8_t species_at(const Odds *odds, int species, float position) {
  const float mark = position * odds->step;
  int chosen = 0;
  UNROLL
  for (int s = FEW_SPECIES - 1; s >= 0; s--)
    if (s < species && mark < odds->cumulative[s]) chosen = s + 1;
  return (uint8_t)chosen;
}

RULE uint32_t sweep_detail(int sweep, int depth) {
  return (uint32_t)(sweep * MAX_LAYERS + depth);
}

// Sixteen bits nearly always settle a draw. Sixteen more are made only when they could change it,
// so rare species keep their odds at half the cost.
RULE uint8_t draw_species(const Odds *odds, int species, uint32_t coarse, Stream stream,
                          uint32_t detail, int64_t whole_site) {
  const uint8_t chosen = species_at(odds, species, (float)coarse);
  if (chosen == species_at(odds, species, (float)coarse + 1.0F)) return chosen;
  const uint32_t fine = site_random(stream, random_tag(PURPOSE_GIBBS_FINE, detail), whole_site);
  return species_at(odds, species, (float)coarse + ((float)fine + 0.5F) * (1.0F / 65536));
}

// One Gibbs update of one unit. `tables` starts at the machine's first factor.
RULE uint8_t gibbs_draw(const Region *region, const Machine *machine, const float *tables,
                        const uint8_t *state, int depth, int sweep, Stream stream, int64_t site) {
  const Layer *layer = &machine->layers[depth];
  const Surroundings seen =
      survey(&region->held, layer, depth, state, site, point_of(&region->held, site));
  const Odds odds = site_odds(layer, tables + layer->first_table * FACTOR_ENTRIES, seen);
  const uint32_t detail = sweep_detail(sweep, depth);
  const int64_t whole_site = site + region->offset;
  return draw_species(&odds, layer->species,
                      site_random(stream, random_tag(PURPOSE_GIBBS, detail), whole_site), stream,
                      detail, whole_site);
}

// A random start: each species, and the empty site, equally likely.
RULE uint8_t random_species(uint32_t coarse, int species) {
  return (uint8_t)(coarse * (uint32_t)(species + 1) >> 16);
}

RULE float probability_scale(float step) {
  return 1.0F / step;
}

RULE int32_t fixed_point_probability(float weight, float scale) {
  // NOLINTNEXTLINE(bugprone-incorrect-roundings): never negative, and the same on every backend.
  return (int32_t)(weight * scale + 0.5F);
}

RULE int64_t round_statistic(int64_t probability_sum) {
  const int64_t unit = PROBABILITY_ONE / STATISTIC_ONE;
  return (probability_sum + unit / 2) / unit;
}

RULE int layer_statistic_count(const Layer *layer, int depth) {
  return layer->species + (depth & 1 ? layer->first_factor[layer->species] : 0);
}

RULE int measured_layers(const Machine *machine) {
  return machine->hidden_statistics ? machine->layer_count : 1;
}

// A sweep draws the odd layers and then the even ones. This is the layer in a given turn.
RULE int layer_in_turn(const Machine *machine, int turn) {
  const int odd_layers = machine->layer_count / 2;
  return turn < odd_layers ? 2 * turn + 1 : 2 * (turn - odd_layers);
}

// Coupled sites lie along one axis, so colours that are right on each axis can be added. The
// sites left over at the end of a ring take colours of their own.
RULE int colour_count(const Geometry *geometry, const Machine *machine, int depth) {
  if (depth > 0) return 1;
  const int period = machine->reach + 1;
  int extra = 0;
  UNROLL
  for (int axis = 0; axis < 3; axis++)
    if (geometry->wraps[axis] && geometry->size[axis] % period > extra)
      extra = geometry->size[axis] % period;
  return period + extra;
}

// The turn in which a unit is drawn within its layer. An absent unit gets none of them.
RULE int site_colour(const Geometry *geometry, const Machine *machine, int depth, Point point) {
  const int period = machine->reach + 1;
  int sum = 0;
  UNROLL
  for (int axis = 0; axis < 3; axis++) {
    if (axis >= geometry->dims) continue;
    const int32_t size = geometry->size[axis], at = point.at[axis];
    if (depth & 1 && machine->hidden_walls && at == size - 1) return 1;
    if (depth > 0 || period <= 1) continue;
    const int32_t regular = geometry->wraps[axis] ? size - size % period : size;
    sum += at < regular ? at % period : period + at - regular;
  }
  return sum ? sum % colour_count(geometry, machine, depth) : 0;
}

RULE int binomial(int n, int k) {
  int value = 1;
  for (int i = 1; i <= k; i++) value = value * (n - k + i) / i;
  return value;
}

// A class is one way to fill a cell. There are 165 for three species in three dimensions.
RULE int class_count(int species, int dims) {
  return binomial(species + (1 << dims), species);
}

// Ranks packed counts in the combinatorial number system.
RULE int class_index(uint32_t counts, int species) {
  int index = 0, particles = 0;
  for (int s = 0; s < species; s++) {
    particles += (int)(counts >> (4 * s) & 15);
    if (particles) index += binomial(particles + s, s + 1);
  }
  return index;
}
