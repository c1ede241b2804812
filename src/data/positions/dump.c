// The text dumps of LAMMPS and SPPARKS: for each frame some ITEMs, and then the atoms or sites.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "data/positions/position_rows.h"

// SPPARKS writes a frame at the first event after its time.
static const double SPPARKS_SLACK = 0.3;

typedef struct {
  RowStream *stream;
  ColumnMap map;
  Fields fields;
  PositionFacts facts;  // As the current frame gives them.
  double time, step, count, first_time;
  PositionRow row;
  int frames;
  bool by_type;      // The elements are only the default.
  int64_t sites[3];  // With any other value, with 1 and with 2.
  char lowered[16];  // The row's species, if its number was moved down.
} Dump;

#define BAD_LINE(dump, cause) \
  BAD_INPUT("%s:%d: %s", (dump)->stream->path, (dump)->fields.lines->number, cause)

static Status read_numbers(Dump *dump, int count, double *values) {
  TRY(next_fields(&dump->fields));
  return field_reals(&dump->fields, 0, count, values);
}

static Status read_box(Dump *dump) {
  const Fields *fields = &dump->fields;
  PositionFacts *facts = &dump->facts;
  if (fields->count > 6)
    return BAD_LINE(dump, "the box is triclinic, and only a rectangular one can be read");
  facts->has_box = true;
  facts->has_boundary = fields->count == 6;
  for (int axis = 0; facts->has_boundary && axis < 3; axis++)
    facts->periodic[axis] = !strcmp(fields->items[3 + axis], "pp");
  for (int axis = 0; axis < 3; axis++) {
    double ends[2];
    TRY(read_numbers(dump, 2, ends));
    if (!(ends[1] - ends[0] > 1e-300)) return BAD_LINE(dump, "the box has no width");
    facts->low[axis] = ends[0];
    facts->high[axis] = ends[1];
  }
  return SDBM_OK;
}

// The place, among the headings, of the first of the names that is there; or -1.
static int find_column(const Dump *dump, Column column, const char *names, int *which) {
  const Fields *fields = &dump->fields;
  int place = -1;
  *which = 0;
  if (dump->map.numbers[column])
    return dump->map.numbers[column] <= fields->count - 2 ? MAX(dump->map.numbers[column], 0) - 1
                                                          : -1;
  for (int f = 2; f < fields->count; f++) {
    const int index =
        word_index(fields->items[f], dump->map.names[column] ? dump->map.names[column] : names);
    if (index < 0 || (place >= 0 && index >= *which)) continue;
    place = f - 2;
    *which = index;
  }
  return place;
}

// A restart repeats a frame, which is then left out. A run that was appended begins at the first
// time.
static Status begin_frame(Dump *dump, bool *repeated) {
  PositionFacts *facts = &dump->facts;
  const PositionFacts *first = &dump->stream->facts;
  const double time = isnan(dump->time) ? dump->step : dump->time;
  if (isnan(time) || isnan(dump->count) || !facts->has_box)
    return BAD_LINE(dump, "the frame lacks its TIMESTEP, NUMBER OF ATOMS or BOX BOUNDS");
  facts->clock.counts = isnan(dump->time);
  if (!dump->frames) {
    dump->stream->facts = *facts;
    dump->first_time = time;
  }
  if (facts->dims != first->dims || facts->clock.counts != first->clock.counts ||
      memcmp(facts->low, first->low, sizeof facts->low) != 0 ||
      memcmp(facts->high, first->high, sizeof facts->high) != 0)
    return BAD_LINE(dump, "the box or the columns differ from the first frame's");
  *repeated = dump->frames && time == dump->row.time;
  if (dump->frames++ && time < dump->row.time) {
    if (time != dump->first_time) return BAD_LINE(dump, "the time runs backward");
    dump->row.trajectory++;
  }
  dump->row =
      (PositionRow){dump->row.trajectory, dump->fields.lines->number, time, .no_particle = true};
  return dump->stream->put(dump->stream, &dump->row);
}

// The values above that of a vacant site move down by one.
static bool is_vacant(Dump *dump, const char **species) {
  char *end = NULL;
  const long value = *species ? strtol(*species, &end, 10) : 0;
  if (!*species || *end) return false;
  dump->sites[value == 1 || value == 2 ? value : 0]++;
  if (dump->map.empty && value > dump->map.empty && value <= MOST_COLUMNS) {
    snprintf(dump->lowered, sizeof dump->lowered, "%d", (int)value - 1);
    *species = dump->lowered;
  }
  return value == 0 || value == dump->map.empty;
}

// Without dump_modify, LAMMPS calls every type C.
static Status find_default_elements(Dump *dump) {
  SCOPED_ARENA(arena);
  Dump scan = {.stream = dump->stream};
  const Fields *fields = &scan.fields;
  int element = -1, type = -1, which = 0;
  long first = 0;
  TRY(lines_open(&arena, dump->stream->path, &scan.fields.lines));
  for (bool in_atoms = false;;) {
    TRY(next_fields(&scan.fields));
    const bool item = !fields->count || !strcmp(fields->items[0], "ITEM:");
    if (item && (!fields->count || dump->by_type)) return SDBM_OK;
    if (item && (in_atoms = fields->count > 1 && !strcmp(fields->items[1], "ATOMS"))) {
      element = find_column(&scan, COLUMN_SPECIES, "element", &which);
      type = find_column(&scan, COLUMN_SPECIES, "type", &which);
      if (element < 0 || type < 0) return SDBM_OK;
    }
    if (item || !in_atoms || fields->count <= MAX(element, type)) continue;
    if (!first) first = strtol(fields->items[type], NULL, 10);
    dump->by_type |= first != strtol(fields->items[type], NULL, 10);
    if (strcmp(fields->items[element], "C") == 0) continue;
    dump->by_type = false;
    return SDBM_OK;
  }
}

static Status read_atoms(Dump *dump) {
  enum { FIRST_SCALED = 2 };
  static const char *const spellings[3] = {"x xu xs xsu", "y yu ys ysu", "z zu zs zsu"};
  Fields *fields = &dump->fields;
  PositionFacts *facts = &dump->facts;
  PositionRow *row = &dump->row;
  int places[3] = {0}, spelling[3] = {0};
  bool repeated = false;
  const int width = fields->count - 2,
            species = find_column(dump, COLUMN_SPECIES,
                                  dump->by_type ? "type" : "element site type i1", spelling);
  for (facts->dims = 0; facts->dims < 3; facts->dims++) {
    const int axis = facts->dims;
    places[axis] = find_column(dump, (Column)(COLUMN_X + axis), spellings[axis], &spelling[axis]);
    if (places[axis] < 0) break;
  }
  if (!facts->dims || (species < 0 && (dump->stream->expected->species.count != 1 ||
                                       dump->map.names[COLUMN_SPECIES])))
    return BAD_LINE(dump, "the dump needs the columns x and type; --columns names others");
  TRY(begin_frame(dump, &repeated));
  for (int64_t n = 0; n < (int64_t)dump->count; n++) {
    TRY(next_fields(fields));
    if (fields->count != width)
      return BAD_LINE(dump, "an atom's row is missing or damaged; the file may be cut off");
    row->line = fields->lines->number;
    row->species = species < 0 ? NULL : fields->items[species];
    const bool vacant = is_vacant(dump, &row->species);
    row->no_particle = repeated || vacant;
    for (int axis = 0; axis < MIN(facts->dims, 3); axis++) {
      TRY(field_reals(fields, places[axis], 1, &row->at[axis]));
      if (spelling[axis] >= FIRST_SCALED)
        row->at[axis] = facts->low[axis] + row->at[axis] * (facts->high[axis] - facts->low[axis]);
    }
    TRY(dump->stream->put(dump->stream, row));
  }
  dump->time = dump->step = dump->count = NAN;
  return SDBM_OK;
}

static Status read_item(Dump *dump) {
  enum { UNITS, TIME, TIMESTEP, NUMBER, BOX, ATOMS };
  Fields *fields = &dump->fields;
  const bool item = fields->count > 1 && !strcmp(fields->items[0], "ITEM:");
  switch (item ? word_index(fields->items[1], "UNITS TIME TIMESTEP NUMBER BOX ATOMS") : -1) {
    case UNITS:
      return next_fields(fields);
    case TIME:
      return read_numbers(dump, 1, &dump->time);
    case TIMESTEP:
      TRY(read_numbers(dump, 1, &dump->step));
      if (dump->step != floor(dump->step)) return BAD_LINE(dump, "the step is not a whole number");
      if (fields->count == 1) return SDBM_OK;
      dump->facts.format = "a SPPARKS dump";
      dump->facts.clock.slack = SPPARKS_SLACK;
      return field_reals(fields, 1, 1, &dump->time);
    case NUMBER:
      return read_numbers(dump, 1, &dump->count);
    case BOX:
      return read_box(dump);
    case ATOMS:
      return read_atoms(dump);
    default:
      return BAD_LINE(dump, "expected an ITEM of a dump of atoms");
  }
}

static bool may_hide_vacancies(const Dump *dump) {
  return dump->facts.clock.slack == SPPARKS_SLACK && !dump->map.empty && !dump->sites[0] &&
         dump->sites[2];
}

Status dump_rows(RowStream *stream) {
  SCOPED_ARENA(arena);
  Dump dump = {.stream = stream,
               .fields.progress = stream->expected->progress,
               .facts = {.format = "a LAMMPS dump", .clock = {.slack = 0.01, .strides = true}},
               .time = NAN,
               .step = NAN,
               .count = NAN};
  TRY(columns_parse(&arena, stream->expected->columns, &dump.map));
  TRY(find_default_elements(&dump));
  TRY(lines_open(&arena, stream->path, &dump.fields.lines));
  for (;;) {
    TRY(next_fields(&dump.fields));
    if (!dump.fields.count) break;
    const Status status = read_item(&dump);
    if (status == SDBM_BAD_INPUT && may_hide_vacancies(&dump) &&
        stream->expected->species.count == 1)
      return BAD_LINE(&dump,
                      "the sites are 1 and 2, and the config has one species; if 1 is a vacant "
                      "site, give --columns empty=1");
    TRY(status);
  }
  if (may_hide_vacancies(&dump) && !stream->expected->species.count)
    progress_note(
        stream->expected->progress,
        "warning: %s: every site is taken, by 1 or 2. Is 1 a vacant site, as in SPPARKS's "
        "diffusion app? Then give --columns empty=1",
        stream->path);
  return dump.frames && isnan(dump.step) && isnan(dump.time)
             ? SDBM_OK
             : BAD_LINE(&dump, "the file is cut off");
}
