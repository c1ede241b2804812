// Numbers the things that a layer's units can see: each source's counts by class_index, and the
// sources as digits.
#include <string.h>

#include "cpu/tile.h"

// Undoes class_index, from the last species back.
static uint32_t counts_of_rank(int rank, int species) {
  uint32_t counts = 0;
  for (int s = MIN(species, MAX_SPECIES) - 1; s >= 0; s--) {
    int particles = 0;
    while (binomial(particles + 1 + s, s + 1) <= rank) particles++;
    if (particles) rank -= binomial(particles + s, s + 1);
    counts += (uint32_t)particles << (4 * s);
    if (s + 1 < species) counts -= (uint32_t)particles << (4 * (s + 1));
  }
  return counts;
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
    for (int rank = 0; rank < ways; rank++) {
      const uint32_t counts = counts_of_rank(rank, species);
      for (int first = rank * unit; first < CLASS_SLOTS; first += ways * unit)
        for (int c = first; c < MIN(first + unit, (int)CLASS_SLOTS); c++)
          for (int p = 0; p < COUNT_PLANES; p++)
            table->counts[source][p][c] = (uint8_t)(counts >> (8 * p));
    }
  }
}
