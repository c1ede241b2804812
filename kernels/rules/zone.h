// A part of a lattice: the sites of a box that lie within a shell.
#pragma once

#include "rules/geometry.h"

enum { MAX_REGIONS = 16 };

// The shell is measured in half sites, so that its centre may lie between sites.
typedef struct {
  int32_t low[3], high[3];  // Inclusive.
  int64_t centre[3];
  int64_t least_square, most_square;  // A box alone has a negative `most_square`.
} Zone;

RULE bool zone_holds(const Zone *zone, Point point) {
  int64_t square = 0;
  for (int axis = 0; axis < 3; axis++) {
    if (point.at[axis] < zone->low[axis] || point.at[axis] > zone->high[axis]) return false;
    const int64_t offset =
        zone->most_square < 0 ? 0 : 2 * (int64_t)point.at[axis] - zone->centre[axis];
    square += offset * offset;
  }
  return zone->most_square < 0 || (square >= zone->least_square && square <= zone->most_square);
}
