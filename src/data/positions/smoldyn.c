// What Smoldyn's commands listmols, and listmols2 to listmols4, write.
//   listmols:    NAME(state) x [y [z]] serial
//   the others:  call species state x [y [z]] serial
#include <stdlib.h>
#include <string.h>

#include "base/host.h"
#include "data/positions/position_rows.h"

static bool is_whole(const char *text) {
  return !text[strspn(text, "0123456789")];
}

static bool is_named(const Fields *fields) {
  const char *state = strrchr(fields->items[0], '(');
  return state && state > fields->items[0] && fields->count >= 3 && fields->count <= 5 &&
         word_index(state, "(solution) (front) (back) (up) (down)") >= 0;
}

static bool is_numbered(const Fields *fields) {
  char *const *items = fields->items;
  return fields->count >= 5 && fields->count <= 7 && is_whole(items[0]) && *items[0] != '0' &&
         is_whole(items[1]) && *items[1] != '0' && strchr("01234", *items[2]) && !items[2][1];
}

bool is_smoldyn_line(char *line) {
  Fields fields = {0};
  split_line(line, &fields);
  return fields.count && (is_named(&fields) || is_numbered(&fields));
}

// The latest frame in which each serial number was seen, by open addressing.
typedef struct {
  uint64_t key;
  int frame;
} Sighted;

typedef struct {
  Arena *arena;
  Sighted *slots;
  size_t capacity, count;
} Serials;

static Sighted *slot_of(const Serials *serials, uint64_t key) {
  size_t i = (key >> 17) % serials->capacity;
  while (serials->slots[i].key && serials->slots[i].key != key) i = (i + 1) % serials->capacity;
  return &serials->slots[i];
}

static Status find_serial(Serials *serials, const char *text, Sighted **slot) {
  const uint64_t key = digest_bytes(DIGEST_START, text, strlen(text)) | 1;
  if (2 * serials->count >= serials->capacity) {
    const Serials old = *serials;
    serials->capacity = 4 * old.count + 61;
    ALLOCATE(serials->arena, serials->slots, serials->capacity);
    for (size_t i = 0; i < old.capacity; i++)
      if (old.slots[i].key) *slot_of(serials, old.slots[i].key) = old.slots[i];
  }
  *slot = slot_of(serials, key);
  if ((*slot)->key) return SDBM_OK;
  **slot = (Sighted){key, -1};
  serials->count++;
  return SDBM_OK;
}

// listmols marks no frames. Another command's line does, or else a molecule that comes again.
typedef struct {
  Serials serials;
  bool doubtful, after_molecule;
  int marked, width;  // The frames that lines have marked, and the width of the first such line.
  double time;
} Framing;

// Several commands may write a line for one frame, each beginning with the time.
static void mark_frame(Framing *framing, const Fields *fields) {
  const double time = strtod(fields->items[0], NULL);
  if (!framing->marked) framing->width = fields->count;
  if (!framing->marked || framing->after_molecule ||
      (fields->count == framing->width && time > framing->time)) {
    framing->marked++;
    framing->time = time;
  }
  framing->after_molecule = false;
}

// listmols3 lists one species, under the number that it has among Smoldyn's.
static Status take_as_only_species(const RowStream *stream, long *only, PositionRow *row) {
  const long number = strtol(row->species, NULL, 10);
  if (!*only) *only = number;
  row->species = NULL;
  return number == *only
             ? SDBM_OK
             : BAD_INPUT("%s:%d: the file has the species %ld and %ld, and the config one",
                         stream->path, row->line, *only, number);
}

static Status frame_named_row(Framing *framing, const Fields *fields, PositionRow *row) {
  Sighted *slot = NULL;
  *strrchr(fields->items[0], '(') = '\0';
  row->species = fields->items[0];
  framing->after_molecule = true;
  if (framing->marked) return SDBM_OK;
  TRY(find_serial(&framing->serials, fields->items[fields->count - 1], &slot));
  if (slot->frame == row->time) row->time++;
  framing->doubtful = framing->doubtful || (slot->frame < 0 && row->time > 0);
  slot->frame = (int)row->time;
  return SDBM_OK;
}

// The calls are counted from 1 again where a run was appended to the file.
static Status frame_numbered_row(RowStream *stream, const Fields *fields, bool first,
                                 PositionRow *row) {
  double call = 0;
  TRY(field_reals(fields, 0, 1, &call));
  row->species = fields->items[1];
  if (first || call - 1 < row->time) {
    row->trajectory += !first;
    TRY(stream->put(stream, &(PositionRow){row->trajectory, row->line, .no_particle = true}));
  }
  row->time = call - 1;
  return SDBM_OK;
}

Status smoldyn_rows(RowStream *stream) {
  SCOPED_ARENA(arena);
  Fields fields = {.progress = stream->expected->progress};
  Framing framing = {.serials.arena = &arena};
  PositionRow row = {0};
  PositionFacts *facts = &stream->facts;
  int width = 0;
  long only = 0;
  bool named = false;
  TRY(lines_open(&arena, stream->path, &fields.lines));
  for (;;) {
    TRY(next_fields(&fields));
    if (!fields.count) break;
    const bool first = !width;
    row.line = fields.lines->number;
    if (first && !is_named(&fields) && (framing.marked || !is_numbered(&fields))) {
      mark_frame(&framing, &fields);
      continue;
    }
    if (first) {
      width = fields.count;
      named = is_named(&fields);
      *facts =
          (PositionFacts){.format = named ? "Smoldyn's listmols" : "Smoldyn's listmols2, 3 or 4",
                          .dims = width - (named ? 2 : 4),
                          .clock = {.counts = true, .skips_empty = true},
                          .may_be_unwrapped = !named};
      for (int frame = 0; frame < framing.marked; frame++)
        TRY(stream->put(stream,
                        &(PositionRow){0, row.line, row.time = frame, .no_particle = true}));
    }
    if (named && framing.marked && !strchr(fields.items[0], '(')) {
      mark_frame(&framing, &fields);
      row.time = framing.marked - 1;
      TRY(stream->put(stream, &(PositionRow){0, row.line, row.time, .no_particle = true}));
      continue;
    }
    if (fields.count != width || !(named ? is_named(&fields) : is_numbered(&fields)))
      return BAD_INPUT("%s:%d: this is not a row of %s, as those before it are", stream->path,
                       row.line, facts->format);
    TRY(named ? frame_named_row(&framing, &fields, &row)
              : frame_numbered_row(stream, &fields, first, &row));
    if (!named && stream->expected->species.count == 1)
      TRY(take_as_only_species(stream, &only, &row));
    TRY(field_reals(&fields, named ? 1 : 3, facts->dims, row.at));
    TRY(stream->put(stream, &row));
  }
  if (!width)
    return BAD_INPUT("%s:1: this is not a row of a Smoldyn listing; --columns reads any table",
                     stream->path);
  if (framing.doubtful)
    progress_note(stream->expected->progress,
                  "warning: %s: listmols marks no frames, so new molecules may be counted a frame "
                  "early; listmols2 is exact",
                  stream->path);
  return SDBM_OK;
}
