// The [region.NAME] sections: boxes, balls and shells of sites or of continuous space.
#pragma once

#include "data/lattice.h"
#include "rules/zone.h"
#include "system/shapes.h"

typedef struct {
  int count;
  const char *names[MAX_REGIONS];
  const Entry *entries[MAX_REGIONS];
  bool continuous;
  Zone zones[MAX_REGIONS];
  Shape shapes[MAX_REGIONS];
} Regions;

// `domain` is NULL on a lattice.
Status regions_read(const Config *config, int dims, const Domain *domain, Regions *regions);
// Refuses a box that reaches beyond the lattice, and any region with none of its sites.
Status regions_check(const Regions *regions, const Geometry *geometry);
// Counted from 1.
Status region_find(const Regions *regions, const char *name, uint8_t *number);

Zone whole_zone(void);
// Reads "0..15 *", which must lie within the lattice.
Status box_parse(const char *text, const Geometry *geometry, Zone *zone);
// How many of the zone's sites lie in a block of this shape, whose first site is `corner`.
int64_t zone_overlap(const Zone *zone, Point corner, const Geometry *block);
