#include "system/regions.h"

#include <math.h>
#include <string.h>

#include "base/host.h"
#include "system/lengths.h"

enum { LONGEST_RADIUS = 1 << 28 };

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

static Status read_round(Arena *arena, Words words, const Geometry *lattice, bool shell,
                         Zone *zone) {
  const int dims = lattice->dims;
  double inner = 0, outer = 0, ends[2][3] = {{0}};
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
    ends[0][axis] = ends[1][axis] = centre;
  }
  return lattice->neighbourhood == TRIANGULAR
             ? zone_of_capsule(arena, (const double(*)[3])ends, inner, outer, lattice, zone)
             : SDBM_OK;
}

static Status read_capsule(Arena *arena, Words words, const Geometry *lattice, Zone *zone) {
  const int dims = lattice->dims;
  double ends[2][3] = {{0}}, radius = 0;
  if (words.count != 2 * dims + 3 || word_index(words.items[dims], "to") < 0 ||
      word_index(words.items[2 * dims + 1], "radius") < 0)
    return BAD_INPUT("write '%.*s to %.*s radius R'", 2 * dims - 1, "X Y Z", 2 * dims - 1, "X Y Z");
  TRY_AT(parse_real(words.items[2 * dims + 2], 0, LONGEST_RADIUS, &radius), "radius");
  for (int i = 0; i < 2 * dims; i++)
    TRY_AT(parse_real(words.items[i + i / dims], 0, LONGEST_SIDE,
                      &ends[i / dims][dims - 1 - i % dims]),
           "an end");
  return zone_of_capsule(arena, (const double(*)[3])ends, 0, radius, lattice, zone);
}

static Status read_mask(const Mask *mask, const Geometry *lattice, Zone *zone) {
  if (!mask || mask->geometry.dims != lattice->dims)
    return BAD_INPUT("the mask has %d axes, and the lattice %d", mask ? mask->geometry.dims : 0,
                     lattice->dims);
  for (int axis = 0; axis < 3; axis++) zone->high[axis] = mask->geometry.size[axis] - 1;
  zone->bitmap = mask->inside;
  return SDBM_OK;
}

static Status read_zone(Arena *arena, const Config *config, const Geometry *lattice, int index,
                        Regions *regions) {
  const Entry *entry = regions->entries[index];
  Zone *zone = &regions->zones[index];
  Words words;
  uint8_t whole = 0;
  *zone = whole_zone();
  TRY(shape_in_sites(arena, config, entry, lattice, &words));
  if (entry->id == KEY_REGION_BOX) return read_box(words, lattice->dims, zone);
  if (entry->id == KEY_REGION_CAPSULE) return read_capsule(arena, words, lattice, zone);
  if (entry->id == KEY_REGION_MASK) return read_mask(entry->mask, lattice, zone);
  if (entry->id != KEY_REGION_RIM)
    return read_round(arena, words, lattice, entry->id == KEY_REGION_SHELL, zone);
  TRY(region_find(regions, entry->value, &whole));
  if (regions->entries[whole - 1]->id == KEY_REGION_RIM)
    return BAD_INPUT("a rim has no rim of its own");
  return zone_of_rim(arena, &regions->zones[whole - 1], lattice, zone);
}

static Status list_regions(const Config *config, Regions *regions) {
  *regions = (Regions){0};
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
    regions->names[regions->count] = entry->label;
    regions->entries[regions->count++] = entry;
  }
  return SDBM_OK;
}

Status regions_read_shapes(const Config *config, const Domain *domain, Regions *regions) {
  SCOPED_ARENA(arena);
  TRY(list_regions(config, regions));
  regions->continuous = true;
  for (int r = 0; r < regions->count; r++) {
    const Entry *entry = regions->entries[r];
    Words words;
    if (word_index(entry->key, "box ball shell") < 0)
      return BAD_ENTRY(entry, "this shape is only for lattices");
    TRY(entry_words(&arena, entry, LIST_SEPARATORS, &words));
    TRY_ENTRY(shape_parse(entry->id, words, domain, &regions->shapes[r]), entry);
  }
  return SDBM_OK;
}

// Reads "d in membrane, E F in cell".
static Status read_homes(const Entry *entry, const SpeciesList *species, Regions *regions) {
  SCOPED_ARENA(arena);
  Words words;
  int first = 0;
  TRY(entry_words(&arena, entry, LIST_SEPARATORS, &words));
  for (int i = 1; i + 1 < words.count; i++) {
    uint8_t region = 0, number = 0;
    if (i <= first || word_index(words.items[i], "in") < 0) continue;
    TRY(region_find(regions, words.items[i + 1], &region));
    for (; first < i; first++) {
      TRY(species_find(species, words.items[first], &number));
      if (regions->homes[number]) return BAD_INPUT("'%s' is given twice", words.items[first]);
      regions->homes[number] = region;
    }
    first = i + 2;
  }
  regions->confining = true;
  return first == words.count
             ? SDBM_OK
             : BAD_INPUT("write species with their regions, as in 'R in membrane, E in cell'");
}

static Status relate_homes(const Geometry *lattice, Regions *regions) {
  int64_t sites[MAX_REGIONS] = {0};
  for (int a = 0; a < regions->count; a++) {
    if (!memchr(regions->homes, a + 1, sizeof regions->homes)) continue;
    sites[a] = zone_overlap(&regions->zones[a], (Point){{0}}, lattice);
    for (int b = 0; b <= a; b++) {
      SCOPED_ARENA(arena);
      Zone both;
      int64_t shared = sites[a];
      if (!memchr(regions->homes, b + 1, sizeof regions->homes)) continue;
      if (b < a) {
        TRY(zone_of_both(&arena, &regions->zones[a], &regions->zones[b], lattice, &both));
        shared = zone_overlap(&both, (Point){{0}}, lattice);
      }
      regions->meets[a] |= (uint16_t)((shared > 0) << b);
      regions->meets[b] |= (uint16_t)((shared > 0) << a);
      regions->within[a] |= (uint16_t)((shared == sites[a]) << b);
      regions->within[b] |= (uint16_t)((shared == sites[b]) << a);
    }
  }
  return SDBM_OK;
}

Status regions_read(Arena *arena, const Config *config, const SpeciesList *species,
                    const Geometry *lattice, Regions *regions) {
  const Entry *confine = config_find(config, KEY_LATTICE_CONFINE);
  TRY(list_regions(config, regions));
  for (int rims = 0; rims < 2; rims++)
    for (int r = 0; r < regions->count; r++)
      if ((regions->entries[r]->id == KEY_REGION_RIM) == rims)
        TRY_ENTRY(read_zone(arena, config, lattice, r, regions), regions->entries[r]);
  if (confine) TRY_ENTRY(read_homes(confine, species, regions), confine);
  for (int s = 1; confine && lattice->neighbourhood && s <= species->count; s++)
    if (regions->homes[s] && regions->entries[regions->homes[s] - 1]->id == KEY_REGION_RIM)
      return BAD_ENTRY(confine, "a rim confines only with neighbours along the axes");
  return relate_homes(lattice, regions);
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
    const Mask *mask = regions->entries[r]->mask;
    if (mask && !same_sides(&mask->geometry, geometry))
      return BAD_ENTRY(regions->entries[r],
                       "the mask has size %s and the lattice %s; an image's rows come first",
                       size_text(&mask->geometry).text, size_text(geometry).text);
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

Status regions_map(Arena *arena, const Regions *regions, Point corner, const Geometry *block,
                   const uint16_t **map) {
  uint16_t *bits = NULL;
  TRY(require_memory(2.0 * (double)block->sites, "marking the regions"));
  ALLOCATE(arena, bits, block->sites);
  for (int64_t site = 0; site < block->sites; site++) {
    Point point = point_of(block, site);
    for (int axis = 0; axis < 3; axis++) point.at[axis] += corner.at[axis];
    for (int r = 0; r < regions->count; r++)
      bits[site] |= (uint16_t)(zone_holds(&regions->zones[r], point) << r);
  }
  *map = bits;
  return SDBM_OK;
}

Status check_homes(const Regions *regions, const SpeciesList *species, const Geometry *geometry,
                   const uint8_t *lattice) {
  for (int64_t site = 0; regions->confining && site < geometry->sites; site++)
    if (!is_at_home(regions, lattice[site], point_of(geometry, site)))
      return BAD_INPUT("a particle of %s lies outside '%s', to which it is confined",
                       species->names[lattice[site] - 1],
                       regions->names[regions->homes[lattice[site]] - 1]);
  return SDBM_OK;
}
