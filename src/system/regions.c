#include "system/regions.h"

#include <math.h>
#include <string.h>

enum { LONGEST_RADIUS = 1 << 28 };

Zone whole_zone(void) {
  return (Zone){.high = {INT32_MAX, INT32_MAX, INT32_MAX}, .most_square = -1};
}

static Status read_box(Words words, int dims, Zone *zone) {
  if (words.count != dims)
    return BAD_INPUT(
        "give a range of sites for each of the %d axes, as in '0..15', or * for a whole axis",
        dims);
  for (int i = 0; i < dims; i++) {
    const int axis = dims - 1 - i;
    if (!strcmp(words.items[i], "*")) continue;
    const char *high = cut_range(words.items[i]);
    TRY(parse_int(words.items[i], 0, LONGEST_SIDE, &zone->low[axis]));
    TRY(parse_int(high, 0, LONGEST_SIDE, &zone->high[axis]));
    if (zone->high[axis] < zone->low[axis])
      return BAD_INPUT("the range of %c runs backward", "xyz"[i]);
  }
  return SDBM_OK;
}

static Status read_round(Words words, int dims, bool shell, Zone *zone) {
  double inner = 0, outer = 0;
  if (words.count != dims + 2 || word_index(words.items[dims], "radius") < 0 ||
      !strstr(words.items[dims + 1], "..") == shell)
    return BAD_INPUT("write '%.*s radius %s'", 2 * dims - 1, "X Y Z", shell ? "R1..R2" : "R");
  TRY_AT(parse_real(cut_range(words.items[dims + 1]), 0, LONGEST_RADIUS, &outer), "radius");
  if (shell) TRY_AT(parse_real(words.items[dims + 1], 0, outer, &inner), "the inner radius");
  zone->least_square = (int64_t)ceil(4 * inner * inner - 1e-9);
  zone->most_square = (int64_t)floor(4 * outer * outer + 1e-9);
  for (int i = 0; i < dims; i++) {
    const int axis = dims - 1 - i;
    double centre = 0;
    TRY_AT(parse_real(words.items[i], 0, LONGEST_SIDE, &centre), "the centre");
    if (2 * centre != floor(2 * centre))
      return BAD_INPUT("the centre lies on a site or halfway between two");
    zone->centre[axis] = (int64_t)(2 * centre);
    zone->low[axis] = (int32_t)ceil(centre - outer - 1e-9);
    zone->high[axis] = (int32_t)floor(centre + outer + 1e-9);
  }
  return SDBM_OK;
}

Status regions_read(const Config *config, int dims, const Domain *domain, Regions *regions) {
  SCOPED_ARENA(arena);
  regions->count = 0;
  regions->continuous = domain != NULL;
  for (const Entry *entry = config->entries; entry && entry < config->entries + config->count;
       entry++) {
    if (strcmp(entry->section, "region") != 0) continue;
    if (!*entry->label || strpbrk(entry->label, LIST_SEPARATORS))
      return BAD_ENTRY(entry, "a region needs a name of one word, as in [region.left]");
    for (int r = 0; r < regions->count; r++)
      if (!strcmp(regions->names[r], entry->label))
        return BAD_ENTRY(entry, "a region has one shape, and this one's is at %s",
                         regions->entries[r]->place);
    if (regions->count == MAX_REGIONS)
      return BAD_ENTRY(entry, "at most %d regions are possible", MAX_REGIONS);
    Zone *zone = &regions->zones[regions->count];
    Words words;
    *zone = whole_zone();
    TRY(entry_words(&arena, entry, LIST_SEPARATORS, &words));
    TRY_ENTRY(domain ? shape_parse(entry->id, words, domain, &regions->shapes[regions->count])
              : entry->id == KEY_REGION_BOX
                  ? read_box(words, dims, zone)
                  : read_round(words, dims, entry->id == KEY_REGION_SHELL, zone),
              entry);
    regions->names[regions->count] = entry->label;
    regions->entries[regions->count++] = entry;
  }
  return SDBM_OK;
}

static Status check_box(const Zone *zone, const Geometry *geometry) {
  for (int axis = 0; zone->most_square < 0 && axis < geometry->dims; axis++)
    if (zone->high[axis] != INT32_MAX && zone->high[axis] >= geometry->size[axis])
      return BAD_INPUT("%c = %d is outside the lattice, where it runs from 0 to %d",
                       "xyz"[geometry->dims - 1 - axis], zone -> high[axis],
                       geometry -> size[axis] - 1);
  return SDBM_OK;
}

Status box_parse(const char *text, const Geometry *geometry, Zone *zone) {
  SCOPED_ARENA(arena);
  Words words;
  *zone = whole_zone();
  TRY(split_words(&arena, text, LIST_SEPARATORS, &words));
  TRY(read_box(words, geometry->dims, zone));
  return check_box(zone, geometry);
}

Status regions_check(const Regions *regions, const Geometry *geometry) {
  for (int r = 0; r < regions->count; r++) {
    const Zone *zone = &regions->zones[r];
    TRY_ENTRY(check_box(zone, geometry), regions->entries[r]);
    if (!zone_overlap(zone, (Point){{0}}, geometry))
      return BAD_ENTRY(regions->entries[r], "this region has no site of the %s lattice",
                       size_text(geometry).text);
  }
  return SDBM_OK;
}

Status region_find(const Regions *regions, const char *name, uint8_t *number) {
  int index = 0;

  TRY(name_find(regions->names, regions->count, "region", name, &index));
  *number = (uint8_t)(index + 1);
  return SDBM_OK;
}

// The sites of a row, from `low` to `high`, whose squared offset from the centre is at most this.
static int64_t row_within(int64_t centre, int64_t square, int64_t low, int64_t high) {
  if (square < 0) return 0;
  int64_t reach = (int64_t)sqrt((double)square) + 1;
  while (reach * reach > square) reach--;
  return MAX(0, MIN(high, (centre + reach) / 2) - MAX(low, (MAX(centre - reach, 0) + 1) / 2) + 1);
}

int64_t zone_overlap(const Zone *zone, Point corner, const Geometry *block) {
  int64_t low[3], high[3], sites = 1;
  for (int axis = 0; axis < 3; axis++) {
    low[axis] = MAX(zone->low[axis], corner.at[axis]);
    high[axis] = MIN(zone->high[axis], corner.at[axis] + block->size[axis] - 1);
    sites *= MAX(high[axis] - low[axis] + 1, 0);
  }
  if (zone->most_square < 0 || !sites) return sites;
  sites = 0;
  for (int64_t z = low[2]; z <= high[2]; z++) {
    for (int64_t y = low[1]; y <= high[1]; y++) {
      const int64_t dy = 2 * y - zone->centre[1], dz = 2 * z - zone->centre[2],
                    used = dy * dy + dz * dz;
      sites += row_within(zone->centre[0], zone->most_square - used, low[0], high[0]) -
               row_within(zone->centre[0], zone->least_square - 1 - used, low[0], high[0]);
    }
  }
  return sites;
}
