// Numbers the things that a layer's units can see: each source's counts by class_index, and the
// sources as digits.
#include <string.h>

#include "cpu/tile.h"

// The counts whose class_index is one more. That ranks their running sums, from the last one back.
static uint32_t next_counts(uint32_t counts, int species) {
  const uint32_t others = counts & ~15U;
  const int next = others ? __builtin_ctz(others) / 4 : species;
  return (others ? others - (1U << 4 * next) : 0) + (((counts & 15) + 1) << 4 * (next - 1));
}

void list_classes(const Tile *tile, ClassTable *table) {
  memset(table->counts, 0, sizeof table->counts);
  table->classes = 1;
  table->source_count = 0;
  for (Source source = 0; source < SOURCE_COUNT; source++) {
    if (!(tile->machine->layers[tile->depth].sources & 1 << source)) continue;
    const int species = source_species(tile, source), room = source_room(tile, source);
    const int unit = table->classes, ways = binomial(species + room, species);
    table->classes *= ways;
    if (table->classes > CLASS_SLOTS) return;
    ClassSource *digit = &table->sources[table->source_count++];
    *digit = (ClassSource){.source = source, .species = species};
    for (int s = 0; s < species; s++)
      for (int particles = 1; particles <= room; particles++)
        digit->ranks[s][particles] = (uint8_t)(unit * binomial(particles + s, s + 1));
    uint32_t counts = 0;
    for (int rank = 0; rank < ways; rank++, counts = next_counts(counts, species)) {
      for (int first = rank * unit; first < CLASS_SLOTS; first += ways * unit)
        for (int c = first; c < MIN(first + unit, (int)CLASS_SLOTS); c++)
          for (int p = 0; p < COUNT_PLANES; p++)
            table->counts[source][p][c] = (uint8_t)(counts >> (8 * p));
    }
  }
}

void tabulate_statistics(const Tile *tile, ClassTable *table) {
  const Layer *layer = &tile->machine->layers[tile->depth];
  const float *tables = tile->tables + layer->first_table * FACTOR_ENTRIES;

  for (int c = 0; c < table->classes; c++) {
    Surroundings seen = {0, 0, 0, 0};
    float weights[FEW_SPECIES], all_species = 0;
    for (int p = 0; p < COUNT_PLANES; p++) {
      seen.below |= (uint32_t)table->counts[SOURCE_BELOW][p][c] << (8 * p);
      seen.above |= (uint32_t)table->counts[SOURCE_ABOVE][p][c] << (8 * p);
    }
    for (int s = 0; s < layer->species; s++)
      all_species += weights[s] = species_weight(layer, tables, s, seen);
    const float scale = probability_scale(odds_step(all_species));
    for (int s = 0; s < layer->species; s++) {
      const uint32_t probability = table->statistics[c][s] =
          (uint32_t)fixed_point_probability(weights[s], scale);
      for (int f = layer->first_factor[s]; f < layer->first_factor[s + 1]; f++)
        table->statistics[c][layer->species + f] =
            probability * factor_count(layer->factors[f], seen);
    }
  }
}
