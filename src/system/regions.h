// The [region.NAME] sections, on a lattice or in continuous space, and the species confined to
// them.
#pragma once

#include "system/shapes.h"
#include "system/zones.h"

enum { MAX_REGIONS = 16 };

typedef struct {
  int count;
  const char *names[MAX_REGIONS];
  const Entry *entries[MAX_REGIONS];
  bool continuous, confining;
  Zone zones[MAX_REGIONS];
  Shape shapes[MAX_REGIONS];
  uint8_t homes[MAX_SPECIES + 1];  // Each symbol's region, counted from 1; 0 is everywhere.
  // Of each home: a bit for each home that it meets, and for each that holds all of it.
  uint16_t meets[MAX_REGIONS], within[MAX_REGIONS];
} Regions;

Status regions_read(Arena *arena, const Config *config, const SpeciesList *species,
                    const Geometry *lattice, Regions *regions);
Status regions_read_shapes(const Config *config, const Domain *domain, Regions *regions);
// Refuses a box or mask that does not fit the lattice, and any region with none of its sites.
Status regions_check(const Regions *regions, const Geometry *geometry);
// Counted from 1.
Status region_find(const Regions *regions, const char *name, uint8_t *number);
// Reads "0..15 *", which must lie within the lattice.
Status box_parse(const char *text, const Geometry *geometry, Zone *zone);
// A bit for each region at each site of a block, whose first site is `corner`.
Status regions_map(Arena *arena, const Regions *regions, Point corner, const Geometry *block,
                   const uint16_t **map);
// Refuses a lattice that has a confined particle outside its region.
Status check_homes(const Regions *regions, const SpeciesList *species, const Geometry *geometry,
                   const uint8_t *lattice);

static inline bool is_at_home(const Regions *regions, int symbol, Point point) {
  return !regions->homes[symbol] || zone_holds(&regions->zones[regions->homes[symbol] - 1], point);
}
